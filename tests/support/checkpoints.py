"""Records checkpoints of every stored class, as fixtures for later releases to open."""

import json
import re
import zlib
from base64 import b64decode, b64encode
from itertools import count

import numpy as np

from pso.checkpoint import CLASSES
from pso.problem.evaluated import EvaluatedPoints
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import FunctionRequestSchema, RequestSchema
from pso.run.loop import Run
from pso.run.pending import LocalCache
from pso.run.plan import Plan
from pso.schema.views import Request
from tests.support.jobs import ENTRIES, budget_for

# Each objective takes a batch of points. Fixtures refer to them by name, so none may ever change.
OBJECTIVES = {
    "bowl": lambda x: ((x - 1) ** 2).sum(axis=1),
    "ridge": lambda x: np.abs(x[:, 0] - x[:, 1] ** 2) + 0.01 * ((x - 1) ** 2).sum(axis=1),
    "stairs": lambda x: np.floor(8 * np.abs(x - 1).sum(axis=1)),
    "constrained": lambda x: np.column_stack([(x * x).sum(axis=1), x[:, 0] + x[:, 1] - 1]),
    "cliff": lambda x: np.where(x.sum(axis=1) > 1, np.nan, ((x - 1) ** 2).sum(axis=1)),
    "plateau": lambda x: np.minimum(((x - 1) ** 2).sum(axis=1), 0.1),
    "valley": lambda x: 1e10 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (x[:, 0] - 1) ** 2,
    "two_bowls": lambda x: np.column_stack([(x * x).sum(axis=1), ((x - 1) ** 2).sum(axis=1)]),
    "fitted": lambda x: np.column_stack([((x - 1) ** 2).sum(axis=1), x]),
}
# Every scenario is recorded at this batch.
EARLY_BATCH = 3

_PLANE = {"bounds": [[-5, 5]] * 2}
_INTEGERS = [{"name": name, "type": "integer", "min": 0, "max": 4} for name in "abc"]
_SMALL_SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 4}}
_HISTORY = np.array([[-3.0, 2.0], [0.5, 0.0], [4.0, -1.0], [7.0, 1.0]])  # the last is out of bounds
_POLISHED = _SMALL_SWARM | {"polish": True}


def _scenario(objective, problem, budget, **fields):
    return objective, {"problem": problem, "stop": {"max_evaluations": budget}, "seed": 1, **fields}


SCENARIOS = {
    "smooth": _scenario("bowl", _PLANE, 400),
    "noisy front": _scenario(
        "two_bowls", _PLANE | {"objectives": ["minimize"] * 2, "noisy": True}, 20
    ),
    "noisy": _scenario("bowl", _PLANE | {"noisy": True}, 160, **_SMALL_SWARM),
    "deterministic": _scenario(
        "bowl", {"variables": _INTEGERS, "deterministic": True}, 125, variant="cma_es"
    ),
    "enumerated": _scenario(
        "bowl",
        {"variables": _INTEGERS, "deterministic": True},
        125,
        variant="ldiw",
        parameters={"swarm_size": 4, "inertia": 0.3},
    ),
    "polished ridge": _scenario("ridge", _PLANE, 300, **_POLISHED),
    "parallel opening": _scenario("bowl", _PLANE, 24, parallel=3),
    "parallel cma_es": _scenario(
        "bowl", _PLANE | {"noisy": True}, 60, variant="cma_es", parallel=3
    ),
    "parallel swarm": _scenario("bowl", _PLANE, 60, parallel=3, **_SMALL_SWARM),
    "parallel polish": _scenario("bowl", _PLANE, 120, parallel=3, **_POLISHED),
    "fit": _scenario(
        "fitted", _PLANE | {"fit": [{"name": "y", "observed": [1, 1]}]}, 80, **_SMALL_SWARM
    ),
    "discarded": _scenario("bowl", _PLANE, 40, **_SMALL_SWARM),
    "history": _scenario("bowl", _PLANE, 12),
    "history of a swarm": _scenario("bowl", _PLANE, 40, **_SMALL_SWARM),
} | {
    f"{variant} for {objectives}": _scenario(
        "bowl" if objectives == 1 else "two_bowls",
        _PLANE | {"objectives": ["minimize"] * objectives},
        budget_for(variant, 160),
        variant=variant,
        parameters={"swarm_size": 4},
    )
    for variant, objectives in ENTRIES
    if variant != "auto"
}


def record():
    """Run every scenario, and keep each checkpoint that shows something that no earlier one did."""
    seen = set()
    return {name: _record(name, *scenario, seen) for name, scenario in SCENARIOS.items()}


def restore(scenario, case):
    """Rebuild the run as it was when `case` was recorded."""
    plan, cache = Plan(Request.of(scenario["request"])), LocalCache()
    if evaluated := case["evaluated"]:
        cache.add(np.array(evaluated), evaluate(scenario, plan, np.array(evaluated)))
    return Run(plan, checkpoint_of(case), cache)


def finish(scenario, run):
    while not run.stop_reason:
        run.tell(evaluate(scenario, run.plan, run.propose()))
    return run


def evaluate(scenario, plan, points):
    name = scenario["objective"]
    return OBJECTIVES[name](points) if name else plan.benchmark(points)


def summary(result):
    names = "best_value", "hypervolume", "evaluations", "stop_reason"
    return {name: getattr(result, name) for name in names}


def checkpoint_of(case):
    return zlib.decompress(b64decode(case["checkpoint"]))


def stored_fields(checkpoint):
    """Return the field names of each stored class in a checkpoint."""
    fields = {}

    def note(node):
        if (tag := node.pop("$", None)) in CLASSES:
            fields[tag] = set(node)

    json.loads(checkpoint[4 : 4 + int.from_bytes(checkpoint[:4], "little")], object_hook=note)
    return fields


def _record(name, objective, request, seen):
    plan = resolve(request, FunctionRequestSchema() if objective else RequestSchema(), Limits())
    scenario = {"objective": objective, "request": plan.request.document, "cases": []}
    run, evaluated = Run(plan), []
    if name.startswith("history"):
        run.add_history(EvaluatedPoints(_HISTORY, evaluate(scenario, plan, _HISTORY)))
    if name == "discarded":
        run.discard(run.outstanding().ids[1])
    for batch in count():
        points, checkpoint = run.propose(), run.save()
        shown = {*stored_fields(checkpoint), *re.findall(rb'"phase": "(\w+)"', checkpoint)}
        if batch == (0 if name.startswith("history") else EARLY_BATCH) or shown - seen:
            scenario["cases"].append(_case(batch, checkpoint, points, evaluated))
            seen |= shown
        evaluated += points.tolist() if plan.problem.deterministic else []
        run.tell(evaluate(scenario, plan, points))
        if run.stop_reason:
            break
    return scenario | {"end": summary(run.result())}


def _case(batch, checkpoint, points, evaluated):
    return {
        "batch": batch,
        "first_point": points[:1].tolist(),
        "evaluated": list(evaluated),
        "checkpoint": b64encode(zlib.compress(checkpoint, 9)).decode(),
    }


def from_another_release(saved):
    """Make the checkpoints in these bytes look as if `auto` had since been changed."""
    return re.sub(
        rb'("layout": )(\d)', lambda found: found[1] + (b"1" if found[2] == b"2" else b"2"), saved
    )
