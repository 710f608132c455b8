"""The version of the stored format, and the steps that bring an older checkpoint up to it.

Only this module knows the old names of `@stored` classes. To change one, raise `FORMAT` and add a
step. The `@restartable` classes of `auto`, `gp` and `polish` need none.
"""

import numpy as np

from pso.types import Document

FORMAT = 4  # the version of checkpoints and of everything else that the service stores for a job
READABLE_FORMATS = 1, 3, FORMAT  # Format 2 was never released.

# These tables map the names of format 1 to those of format 3, and are keyed by the old tags.
_TAGS = {
    "best": "incumbent",
    "cma_descent": "cma_run",
    "front_swarm": "mopso",
    "polishing": "polish",
    "proposal": "pending_batch",
    "review": "resampling",
    "shortlist": "resample_candidates",
    "sweep": "enumeration",
    "tally": "totals",
}
_FIELDS = {
    "cma_descent": {
        "latest": "plateau",
        "gained_at": "improved_at",
        "level_since": "plateau_since",
    },
    "cma_restarts": {"descent": "run"},
    "proposal": {"unpaid": "cached"},
    "review": {"shortlist": "candidates"},
    "run": {
        "tally": "totals",
        "review": "resampling",
        "sweep": "enumeration",
        "proposal": "pending",
    },
    "scores": {"sound": "all_feasible"},
    "tally": {"elite": "incumbent", "gained_at": "improved_at", "gained_level": "improved_loss"},
}


def migrate(node: Document, version: int) -> Document:
    """Turn a tagged object from a checkpoint of format `version` into the present form.

    The objects inside it have already been migrated and decoded.
    """
    if version <= 1:
        node = _from_format_1(node)
    return _from_format_3(node) if version <= 3 else node


def _from_format_1(node: Document) -> Document:
    tag = node["$"]
    node = {_FIELDS.get(tag, {}).get(name, name): value for name, value in node.items()}
    if tag == "tally":  # `stall_evaluations` counts from the upgrade.
        node["improved_after"] = node["evaluations"]
    elif tag == "front" and node["thinning"] == "worth":
        node["thinning"] = "hypervolume"
    return node | {"$": _TAGS.get(tag, tag)}


def _from_format_3(node: Document) -> Document:
    if node["$"] in ("polish", "async_polish"):
        return {"$": "polish", "inner": node["inner"]}
    if node["$"] == "point_proposal":
        node["positions"] = node.pop("position")[np.newaxis]
    if node["$"] == "run" and node["totals"].estimates and "repeats" in node["last_row"]:
        # The ids of the repeats were not stored, but the means rest on the latest evaluations.
        totals = node["totals"]
        first = totals.evaluations - sum(totals.estimates.repeats)
        node["resampling"].measured = [list(range(first, totals.evaluations))]
    return node
