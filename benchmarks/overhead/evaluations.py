"""Evaluations that are stored per second: ours through a callback, and Optuna's in its journal."""

import warnings
from collections.abc import Iterator

import optuna
from optuna.storages.journal import JournalRedisBackend, JournalStorage

from benchmarks.live.simulator import Simulator, objective, serving
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import calling
from benchmarks.overhead.figure import Figure, at_least
from benchmarks.timing import Comparison, in_turns, seconds

VARIABLES, EVALUATIONS, TRIALS, ROUNDS = 10, 200_000, 500, 5


def measure() -> Iterator[Figure]:
    optuna.logging.disable_default_handler()
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    tenths: list[tuple[float, float]] = []
    with serving() as simulator, running() as stack:

        def ours() -> float:
            simulator.calls.clear()
            rate = EVALUATIONS / seconds(
                stack.solve, calling(simulator.url(0), VARIABLES, EVALUATIONS)
            )
            tenths.append((tenth(simulator, 9), tenth(simulator, 0)))
            return rate

        found = in_turns(ROUNDS, ours, lambda: TRIALS / seconds(with_optuna, stack))
    yield at_least("Evaluations stored per second, to Optuna's", found, 20, "{:,.0f}")
    drift = Comparison.of(tenths)
    yield at_least("… in the last tenth of 200,000, to the first", drift, 0.9, "{:,.0f}")


def tenth(simulator: Simulator, which: int) -> float:
    """Its evaluations per second, as the evaluator saw them."""
    calls = [call for call in simulator.calls if 10 * call.ids[0] // EVALUATIONS == which]
    return (calls[-1].ids[0] - calls[0].ids[0]) / (calls[-1].arrived - calls[0].arrived)


def with_optuna(stack: Stack) -> None:
    """At its quickest: random points, a function in its own process, and an empty journal."""
    backend = JournalRedisBackend(stack.store_url, prefix="optuna")
    sampler = optuna.samplers.RandomSampler(seed=0)
    optuna.create_study(storage=JournalStorage(backend), sampler=sampler).optimize(
        lambda trial: objective([trial.suggest_float(f"x{i}", -5, 5) for i in range(VARIABLES)], 1),
        n_trials=TRIALS,
    )
    stack.store.unlink(*stack.store.keys("optuna*"))
