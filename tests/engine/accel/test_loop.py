"""The compiled loop gives the bits of the single step."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest

import pso
from pso import trace
from pso.accel import dispatch, pcg
from pso.accel import loop as compiled_loop
from pso.accel.recipe import Objective, random_state
from pso.algorithms.catalogue import VARIANTS
from pso.algorithms.swarm.compiled import CompiledSwarm
from pso.algorithms.swarm.swarm import Swarm
from pso.algorithms.swarm.velocity import Inertia
from pso.benchmarks.catalogue import BENCHMARKS
from pso.problem.space import Box
from pso.run.loop import Run
from tests.support.jobs import plan
from tests.support.waiting import eventually
from worker.compiler import load_loop_in_background

BOX = Box.of([0, 1], 2)
COMPILED = [name for name, each in VARIANTS.items() if CompiledSwarm.of(each.algorithm, BOX)]
SINGLE_OUTPUT = [name for name, b in BENCHMARKS.items() if b.objectives + b.constraints == 1]


@pytest.fixture(scope="module", autouse=True)
def loop():
    assert dispatch.use()
    assert dispatch.load_loop(may_compile=True)


def assert_same_bits(variant="ldiw", problem=None, stop=None, **parameters):
    """Compare the trace, the stop reason and the whole checkpoint. Return the loop's run."""
    request = {"variant": variant, "parameters": {"swarm_size": 7} | parameters, "seed": 1}
    request |= {"problem": problem or {"benchmark": "rastrigin", "dimensions": 9}}
    made = plan(request | {"stop": {"max_evaluations": 3000} | (stop or {})})
    stepped, looped, calls = Run(made), Run(made), 0
    while not stepped.stop_reason:
        stepped.tell(made.benchmark(stepped.propose()))
    while not looped.stop_reason:
        looped.advance_benchmark(lambda: 0.0)
        calls += 1
    assert trace.pack(looped.trace_rows) == trace.pack(stepped.trace_rows)
    assert (looped.stop_reason, looped.save()) == (stepped.stop_reason, stepped.save())
    assert calls < looped.totals.iteration, "the loop was not used"
    return looped


def test_the_papers_swarms_have_a_loop():
    assert {"ldiw", "ring", "constriction", "dpso", "psopc", "lapso", "plcpso"} <= set(COMPILED)


@pytest.mark.parametrize("variant", COMPILED)
@pytest.mark.parametrize("problem", [None, {"benchmark": "sphere", "dimensions": 1, "shift": 0.4}])
def test_every_variant_with_a_loop_has_the_same_bits(variant, problem):
    assert_same_bits(variant, problem)


@pytest.mark.parametrize("benchmark", SINGLE_OUTPUT)
def test_every_benchmark_has_the_same_bits(benchmark):
    assert_same_bits(problem={"benchmark": benchmark}, stop={"max_evaluations": 1000})


@pytest.mark.parametrize("dimensions", [2, 8, 30, 128])
@pytest.mark.parametrize("objective", list(Objective)[1:], ids=lambda each: each.name)
def test_a_compiled_objective_is_its_benchmark(objective, dimensions):
    """The loop would quietly fall back to Python if it were not."""
    benchmark = BENCHMARKS[objective.name]
    x = Box.of(benchmark.box, dimensions).sample(50, np.random.default_rng(1))
    x[::2] /= 10
    found, expected = dispatch.loop().evaluate(int(objective), x), benchmark.function(x)
    depends_on_processor = objective.name in ("ackley", "penalized_1", "penalized_2")
    assert found == pytest.approx(expected, rel=1e-13 * depends_on_processor, abs=0)


@pytest.mark.parametrize(
    ("variant", "parameters"),
    [
        ("dpso", {"as_printed": True, "topology": "von_neumann", "c_up": [3, 1, 0.5]}),
        ("constriction", {"c1": [3, 1], "c2": [1.1, 3.1], "boundary": "redraw"}),
        ("ldiw", {"correlation": -1, "draws": "per_particle", "boundary": "clamp"}),
        ("lapso", {"crossing_probability": [0.9, 0], "topology": "ring"}),
    ],
)
def test_other_parameters_have_the_same_bits(variant, parameters):
    assert_same_bits(variant, **parameters)


@pytest.mark.parametrize(
    "stop",
    [
        {"target": 40},
        {"max_iterations": 99},
        {"stall_iterations": 20},
        {"stall_evaluations": 150, "stall_tolerance": 2},
    ],
)
def test_each_stop_rule_ends_the_run_in_the_same_iteration(stop):
    assert assert_same_bits(stop=stop).stop_reason in stop


def test_invalid_values_are_left_to_the_single_step():
    problem = {"benchmark": "rosenbrock", "dimensions": 2, "bounds": [-4e76, 4e76]}
    assert assert_same_bits(problem=problem).totals.invalid > 0


def test_a_long_trace_is_thinned_alike(monkeypatch):
    monkeypatch.setattr("pso.trace.FULL_ITERATIONS", 50)
    assert_same_bits()


@pytest.mark.parametrize("count", [2, 1000, 3 << 29])  # the last rejects a quarter of its draws
def test_the_loops_generator_draws_what_numpys_does(count):
    rng = np.random.default_rng(5)
    state = random_state(rng)
    for _ in range(200):
        assert pcg.integer(state, count) == rng.integers(count)
        assert pcg.random(state) == rng.random()
    assert (state == random_state(rng)).all()


def test_a_part_that_the_loop_does_not_know_steps_as_before():
    @dataclass(frozen=True)
    class Halved(Inertia):
        def velocity(self, step):
            return super().velocity(step) / 2

    assert CompiledSwarm.of(Swarm(Halved()), BOX) is None


@pytest.mark.parametrize(
    ("stop", "compiles_after"),
    [
        ({"max_evaluations": 399}, None),
        ({"max_evaluations": 400}, 0),
        ({"max_evaluations": 800, "target": -1}, 10),
        ({"max_evaluations": 800, "max_seconds": 60}, None),
        ({"max_evaluations": 800, "max_seconds": 3600}, 10),
    ],
)
def test_minimize_compiles_only_for_a_run_that_is_long_enough(monkeypatch, stop, compiles_after):
    asked = []
    monkeypatch.setattr("pso.api.drivers._EVALUATIONS_TO_COMPILE", 400)
    monkeypatch.setattr(dispatch, "_loop", None)
    monkeypatch.setattr(dispatch, "load_loop", lambda may_compile: asked.append(may_compile))
    pso.minimize("sphere", variant="ldiw", **stop)
    assert (asked.index(True) if any(asked) else None) == compiles_after


def test_a_worker_loads_the_loop_in_the_background(monkeypatch):
    monkeypatch.setattr(dispatch, "_loop", None)
    monkeypatch.setattr(dispatch, "_has_tried_cache", False)
    load_loop_in_background()
    assert eventually(dispatch.loop, seconds=120)


def test_the_cached_loop_is_not_used_once_a_function_that_it_calls_has_changed(monkeypatch):
    assert compiled_loop.compiled(only_from_cache=True)
    source = inspect.getsource
    monkeypatch.setattr(inspect, "getsource", lambda part: source(part) + "#" * (part is pcg))
    assert not compiled_loop.compiled(only_from_cache=True)
