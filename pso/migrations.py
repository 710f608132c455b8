"""The version of the stored format, and the steps that bring an older checkpoint up to it.

Only this module knows the old names in checkpoints. To change one, raise `FORMAT` and add a step;
the tests in `tests/formats` then write fixtures for the new format and open all older ones.
"""

from collections.abc import Callable
from typing import Any

from pso.types import Document

FORMAT = 4  # the version of checkpoints and of everything else that the service stores for a job

# Format 2 only renamed things. These tables map old names to new, and are keyed by the old tags.
_TAGS = {
    "best": "incumbent",
    "chain": "pipeline",
    "cma_descent": "cma_run",
    "dense_curvature": "bfgs",
    "differences": "finite_differences",
    "flock": "swarm_stage",
    "front_auto": "multi_objective_auto",
    "front_swarm": "mopso",
    "guided_descent": "surrogate_cma_run",
    "journal": "landscape_facts",
    "ledger": "budget_scheduler",
    "newton": "quasi_newton",
    "polishing": "polish",
    "probe": "smoothness_test",
    "proposal": "pending_batch",
    "recent_curvature": "lbfgs",
    "review": "resampling",
    "scan": "coordinate_search",
    "separability": "separability_test",
    "shortlist": "resample_candidates",
    "simplex": "nelder_mead",
    "survey": "sample_then_centroid",
    "sweep": "enumeration",
    "tally": "totals",
    "trial": "line_search_trial",
}
_CMA_FIELDS = {"latest": "plateau", "gained_at": "improved_at", "level_since": "plateau_since"}
_FIELDS = {
    "auto": {"chain": "pipeline", "ledger": "scheduler"},
    "chain": {"journal": "facts", "spare": "padding", "agenda": "stage_queue", "until": "stop_at"},
    "cma_descent": _CMA_FIELDS,
    "cma_restarts": {"descent": "run"},
    "differences": {"rises": "changes", "turned": "flipped"},
    "flock": {"idle": "stalled_for"},
    "front_auto": {"seekers": "swarm", "scan": "search"},
    "guided_descent": _CMA_FIELDS | {"guessed": "injected", "lows": "minima", "middles": "medians"},
    "journal": {
        "probe_at": "retest_at",
        "guessed": "has_initial_points",
        "holed": "has_invalid_region",
        "population": "popsize",
        "scans": "coordinate_searches",
        "scanned": "searched_from",
        "reach": "basin_radius",
    },
    "lagrangian": {"levels": "outputs", "slopes": "jacobian", "curvature": "hessian"},
    "ledger": {"record": "best_before"},
    "line_search": {"bend": "correction"},
    "newton": {"levels": "outputs", "task": "substep", "setbacks": "poor_steps"},
    "polishing": {"chain": "pipeline"},
    "proposal": {"unpaid": "cached"},
    "quadratic": {"slope": "gradient", "bends": "hessian"},
    "recent_curvature": {"level": "curvature"},
    "review": {"shortlist": "candidates"},
    "run": {
        "tally": "totals",
        "review": "resampling",
        "sweep": "enumeration",
        "proposal": "pending",
    },
    "scan": {"effort": "budget"},
    "scores": {"sound": "all_feasible"},
    "separability": {"found": "separable"},
    "tally": {"elite": "incumbent", "gained_at": "improved_at", "gained_level": "improved_loss"},
    "trial": {"levels": "outputs"},
}
_STAGES_AND_POLICIES = {
    "evolve": "cmaes",
    "first_scan": "initial_coordinate_search",
    "flock": "swarm",
    "hop": "random_restart",
    "newton": "quasi_newton",
    "opening": "initial",
    "probe": "smoothness_test",
    "rescue": "cmaes_after_stall",
    "scan": "coordinate_search",
    "separability": "separability_test",
    "settle": "local_cmaes",
    "simplex": "nelder_mead",
    "sprint": "short_quasi_newton",
}
# These fields hold names: as their value, as the items of a list, or as the keys of a dict.
_VALUES = {
    ("chain", "agenda"): _STAGES_AND_POLICIES,
    ("front", "thinning"): {"worth": "hypervolume"},
    ("ledger", "running"): _STAGES_AND_POLICIES,
    ("ledger", "spent"): _STAGES_AND_POLICIES,
    ("ledger", "wins"): _STAGES_AND_POLICIES,
}
_OUTDATED_FACTS = {"surface", "retest_at", "precision", "has_initial_points", "has_invalid_region"}


def migrate(node: Document, version: int) -> Document:
    """Turn a tagged object from a checkpoint of format `version` into the present form.

    The objects inside it have already been migrated and decoded.
    """
    for step in _STEPS[version - 1 :]:
        node = step(node)
    return node


def _from_format_1(node: Document) -> Document:
    tag = node["$"]
    fields = _FIELDS.get(tag, {})
    renamed = {fields.get(name, name): _renamed(node[name], tag, name) for name in node}
    return renamed | {"$": _TAGS.get(tag, tag)}


def _from_format_2(node: Document) -> Document:
    """Format 3 has new local searches, which measure the noise level before they begin.

    An old search becomes a sample of its pending batch, and the new ones follow that.
    """
    match node["$"]:
        case "nelder_mead" | "quasi_newton" | "separability_test" | "smoothness_test":
            return {"$": "sample", "x": node["x"]}
        case "finite_differences":  # only the old quasi-Newton search held these
            return {"$": None}
        case "landscape_facts":
            return {name: node[name] for name in node.keys() - _OUTDATED_FACTS}
        case "totals":  # `stall_evaluations` counts from the upgrade
            return node | {"improved_after": node["evaluations"]}
        case "pipeline":
            stages = [name for name in node["stage_queue"] if name != "nelder_mead"]
            stages = [name.replace("smoothness_test", "noise_test") for name in stages]
            return node | {"stage_queue": ["noise_test", "quasi_newton", *stages]}
    return node


def _renamed(value: Any, tag: str, field: str) -> Any:
    if not (names := _VALUES.get((tag, field))):
        return value
    if isinstance(value, list):
        return [names.get(item, item) for item in value]
    if isinstance(value, dict):
        return {names.get(key, key): item for key, item in value.items()}
    return names.get(value, value)


# Format 4 has the checkpoints of format 3.
_STEPS: list[Callable[[Document], Document]] = [_from_format_1, _from_format_2]
