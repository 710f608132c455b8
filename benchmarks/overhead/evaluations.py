"""Compares the evaluations stored per second by a callback job and by Optuna's Redis journal."""

import warnings
from collections.abc import Iterator

import optuna
from optuna.storages.journal import JournalRedisBackend, JournalStorage

from benchmarks.figures import Figure, at_least
from benchmarks.live.simulator import Simulator, objective, serving
from benchmarks.live.stack import Stack, running
from benchmarks.live.workloads import callback_job
from benchmarks.timing import Comparison, alternate, seconds

VARIABLES, EVALUATIONS, TRIALS, ROUNDS = 10, 200_000, 500, 5


def measure() -> Iterator[Figure]:
    optuna.logging.disable_default_handler()
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    tenths: list[tuple[float, float]] = []
    with serving() as simulator, running() as stack:

        def ours() -> float:
            simulator.calls.clear()
            rate = EVALUATIONS / seconds(
                stack.solve, callback_job(simulator.url(0), VARIABLES, EVALUATIONS)
            )
            tenths.append((rate_in_tenth(simulator, 9), rate_in_tenth(simulator, 0)))
            return rate

        found = alternate(ROUNDS, ours, lambda: TRIALS / seconds(with_optuna, stack))
    yield at_least("Evaluations stored per second, vs. Optuna", found, 20, "{:,.0f}")
    drift = Comparison.of(tenths)
    yield at_least("… in the last tenth of 200,000, vs. the first tenth", drift, 0.9, "{:,.0f}")


def rate_in_tenth(simulator: Simulator, which: int) -> float:
    """Return the evaluations per second that the evaluator saw in one tenth of the job."""
    calls = [call for call in simulator.calls if 10 * call.ids[0] // EVALUATIONS == which]
    return (calls[-1].ids[0] - calls[0].ids[0]) / (calls[-1].arrived - calls[0].arrived)


def with_optuna(stack: Stack) -> None:
    """Run Optuna at its fastest: random sampling, an in-process objective and an empty journal."""
    backend = JournalRedisBackend(stack.store_url, prefix="optuna")
    sampler = optuna.samplers.RandomSampler(seed=0)
    optuna.create_study(storage=JournalStorage(backend), sampler=sampler).optimize(
        lambda trial: objective([trial.suggest_float(f"x{i}", -5, 5) for i in range(VARIABLES)], 1),
        n_trials=TRIALS,
    )
    stack.store.unlink(*stack.store.keys("optuna*"))
