"""Records checkpoints of every stored class and stage, as fixtures for later releases to open."""

import json
import re
import zlib
from base64 import b64decode, b64encode
from itertools import count
from unittest.mock import patch

import numpy as np

from pso.algorithms.auto.stages import STAGES
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import FunctionRequestSchema, RequestSchema
from pso.run.batch import LocalCache
from pso.run.loop import Run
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
}
# Every scenario is recorded at this batch.
EARLY_BATCH = 3
# Every stage is recorded at its first batch, and this many batches later, when it has more state.
LATER_BATCH = 6

_PLANE = {"bounds": [[-5, 5]] * 2}
_INTEGERS = [{"name": name, "type": "integer", "min": 0, "max": 4} for name in "abc"]
_WIDE_INTEGERS = [variable | {"min": -900, "max": 900} for variable in _INTEGERS]
_BRANCHES = [
    {"name": "on", "type": "boolean"},
    {"name": "x", "min": -5, "max": 5, "when": {"on": True}},
]
_SMALL_SWARM = {"variant": "ldiw", "parameters": {"swarm_size": 4}}
_HISTORY = np.array([[-3.0, 2.0], [0.5, 0.0], [4.0, -1.0], [7.0, 1.0]])  # the last is out of bounds
_POLISHED = _SMALL_SWARM | {"polish": True}


def _scenario(objective, problem, budget, **fields):
    return objective, {"problem": problem, "stop": {"max_evaluations": budget}, "seed": 1, **fields}


SCENARIOS = {
    "smooth": _scenario(None, {"benchmark": "rastrigin", "dimensions": 2}, 4000),
    "ridge": _scenario("ridge", _PLANE, 1000),
    "stairs": _scenario("stairs", _PLANE, 1200),
    "cliff": _scenario("cliff", _PLANE, 400),
    "plateau": _scenario("plateau", _PLANE, 400),
    "valley": _scenario("valley", _PLANE, 1000),
    "guess": _scenario("bowl", {"bounds": [[-1e6, 1e6]] * 2}, 310, initial_points=[[2, 2]]),
    "wide integers": _scenario("bowl", {"variables": _WIDE_INTEGERS}, 310),
    "mixed": _scenario(None, {"benchmark": "pressure_vessel"}, 600),
    "integers": _scenario("bowl", {"variables": _INTEGERS}, 1500),
    "constrained": _scenario(
        "constrained",
        _PLANE
        | {"constraints": [">="], "linear_constraints": [{"coefficients": [1, 0], "max": 4}]},
        310,
        parameters={"min_batch": 4},
        initial_points=[[2, 2]],
    ),
    "wide and smooth": _scenario("bowl", {"bounds": [-5, 5], "dimensions": 201}, 430),
    "wide and noisy": _scenario(
        "bowl",
        {"bounds": [-5, 5], "dimensions": 101, "noisy": True},
        99,
        parameters={"swarm_size": 4},
    ),
    "noisy front": _scenario(
        "two_bowls", _PLANE | {"objectives": ["minimize"] * 2, "noisy": True}, 20
    ),
    "noisy": _scenario("bowl", _PLANE | {"noisy": True}, 400),
    "conditional": _scenario("bowl", {"variables": _BRANCHES}, 20),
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
    "front": _scenario(None, {"benchmark": "fon"}, 600),
    "polished ridge": _scenario("ridge", _PLANE, 1500, **_POLISHED),
    "polished design": _scenario(None, {"benchmark": "pressure_vessel"}, 400, **_POLISHED),
    "parallel opening": _scenario("bowl", _PLANE, 24, parallel=3),
    "parallel auto": _scenario(None, {"benchmark": "rastrigin", "dimensions": 2}, 400, parallel=4),
    "parallel front": _scenario(None, {"benchmark": "fon"}, 320, parallel=3),
    "parallel cma_es": _scenario(
        "bowl", _PLANE | {"noisy": True}, 60, variant="cma_es", parallel=3
    ),
    "parallel swarm": _scenario("bowl", _PLANE, 60, parallel=3, **_SMALL_SWARM),
    "parallel polish": _scenario("bowl", _PLANE, 120, parallel=3, **_POLISHED),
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


def evaluate(scenario, plan, points):
    name = scenario["objective"]
    return OBJECTIVES[name](points) if name else plan.benchmark(points)


def summary(result):
    names = "best_value", "hypervolume", "evaluations", "stop_reason"
    return {name: getattr(result, name) for name in names}


def checkpoint_of(case):
    return zlib.decompress(b64decode(case["checkpoint"]))


def stored_fields(checkpoint):
    """Return the field names of each tag in a checkpoint."""
    fields = {}

    def note(node):
        if (tag := node.pop("$", None)) not in (None, "array", "generator"):
            fields[tag] = set(node)

    json.loads(checkpoint[4 : 4 + int.from_bytes(checkpoint[:4], "little")], object_hook=note)
    return fields


def _record(name, objective, request, seen):
    plan = resolve(request, FunctionRequestSchema() if objective else RequestSchema(), Limits())
    scenario = {"objective": objective, "request": plan.request.document, "cases": []}
    stage, evaluated = _StageWatch(), []
    with patch.dict(STAGES, stage.factories):
        run = Run(plan)
        if name.startswith("history"):
            run.add_history(_HISTORY, evaluate(scenario, plan, _HISTORY))
        for batch in count():
            # A worker commits both between two batches and with a batch pending.
            checkpoint = run.save() if batch % 2 else None
            points = run.propose()
            checkpoint = checkpoint or run.save()
            running = stage.label(plan, batch)
            phases = re.findall(rb'"phase": "(\w+)"', checkpoint)
            shown = {running, *stored_fields(checkpoint), *phases}
            if batch == EARLY_BATCH or shown - seen:
                scenario["cases"].append(_case(batch, running, checkpoint, points, evaluated))
                seen |= shown
            evaluated += points.tolist() if plan.problem.deterministic else []
            run.tell(evaluate(scenario, plan, points))
            if run.stop_reason:
                break
    return scenario | {"end": summary(run.result())}


def _case(batch, stage, checkpoint, points, evaluated):
    return {
        "batch": batch,
        "stage": stage and stage[:2],
        "first_point": points[:1].tolist(),
        "evaluated": list(evaluated),
        "checkpoint": b64encode(zlib.compress(checkpoint, 9)).decode(),
    }


class _StageWatch:
    """Tracks the running stage, since a checkpoint names only the stages that are still queued."""

    def __init__(self):
        self.factories = {name: self._watched(name, each) for name, each in STAGES.items()}
        self._name, self._stage, self._first_batch = None, None, None

    def label(self, plan, batch):
        """Return the algorithm, its stage, and whether that stage has run for a while."""
        if not self._stage or self._stage.strategy.ended:
            return None
        if self._first_batch is None:
            self._first_batch = batch
        is_later = batch - self._first_batch >= LATER_BATCH
        return "polish" if plan.polished else "auto", self._name, is_later

    def _watched(self, name, factory):
        def start(*arguments):
            if stage := factory(*arguments):
                self._name, self._stage, self._first_batch = name, stage, None
            return stage

        return start
