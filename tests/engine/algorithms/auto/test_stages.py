from pso.algorithms.auto.stages import SwarmStage
from pso.benchmarks.functions import sphere
from tests.support.spaces import integers
from tests.support.strategy_runner import StrategyRunner


def test_a_swarm_ends_once_it_stalls():
    runner = StrategyRunner(lambda x: sphere(x - 7), [0] * 3, variables=integers("abc", -20, 20))
    runner.run(SwarmStage.begin(20, runner.context), budget=2000)
    assert runner.value == 0
