"""A quick subset of the limits that `python -m benchmarks papers limits` checks."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.limits import CENTRED, FRONTS, SHIFTED
from benchmarks.runs import Runner
from pso.algorithms.catalogue import VARIANTS

# A variant is tested on shifted Rastrigin or, if it does poorly there, on its first centred limit.
QUICK = {limit.variant: limit for limit in reversed(CENTRED)}
QUICK |= {variant: rastrigin for variant, (_, rastrigin, _) in SHIFTED.items()}


class StoppingAt:
    """Ends each run once it reaches `target`. Continuing could only lower its best value."""

    def __init__(self, target, runner):
        self.target, self.runner = target, runner

    def measure(self, series):
        return self.runner.measure(series._replace(stop=series.stop | {"target": self.target}))


@pytest.fixture
def runner(engine):
    with ThreadPoolExecutor(1) as pool:  # Other test files keep the other cores busy.
        yield Runner(pool)


@pytest.mark.slow
@pytest.mark.parametrize("variant", QUICK)
def test_a_variant_reaches_the_median_of_a_correct_one(runner, variant):
    limit = QUICK[variant]
    # Stopping early can only overstate the median, so a miss is checked again with full runs.
    assert limit.holds(StoppingAt(limit.at_most, runner)) or limit.measure(runner) <= limit.at_most


@pytest.mark.slow
@pytest.mark.parametrize("benchmark", FRONTS)
def test_plc_mopso_reaches_the_convergence_and_spread_of_a_correct_one(runner, benchmark):
    for limit in FRONTS[benchmark]:
        assert limit.measure(runner) <= limit.at_most


def test_every_swarm_from_a_paper_has_a_limit():
    published = {name for name, variant in VARIANTS.items() if variant.reference}
    assert published - QUICK.keys() == {"plc_mopso", "hv_mopso", "cma_es", "gp"}
