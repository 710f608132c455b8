"""The most that a chain holds, whichever of its strategies is running."""

from pso.algorithm import Footprint
from pso.auto.budget import MOST_SCAN_EFFORT
from pso.auto.stages import MAX_FULL_COVARIANCE, SMALLEST_SWARM
from pso.local import curvature, line_search
from pso.strategies import quadratic, surrogate
from pso.strategies.descent import usual_points
from pso.strategies.strategy import BATCH_CELLS


def chain_footprint(n: int, population: int) -> Footprint:
    """For n variables, and a sample, swarm or generation of this size."""
    population = max(population, SMALLEST_SWARM, 4 * usual_points(n))
    probes, line = (min(count, BATCH_CELLS // n) for count in (n, MOST_SCAN_EFFORT // 3))
    points = max(population, probes, line)
    trials = (line_search.MAX_ROUNDS + 1) * min(points, line_search.MAX_LADDER)
    descent = 3 * min(n, curvature.MAX_DENSE) ** 2 + (2 * curvature.MEMORY + trials) * n
    evolution = 2 * min(n, MAX_FULL_COVARIANCE) ** 2 + 3 * population * n
    if n <= surrogate.MAX_VARIABLES:
        evolution += 2 * n * n + 2 * max(quadratic.terms(n), population) * (n + 1)
    numbers = max(descent, evolution, 6 * MOST_SCAN_EFFORT) + (points + 12) * n + 40 * trials
    return Footprint(points, numbers, per_level=2 * n + trials)
