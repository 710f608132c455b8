"""Limits on the size of a request. The service sets them, and `pso.minimize` has none."""

from dataclasses import dataclass
from math import inf

from pso.schema.fields import MAX_INTEGER


@dataclass(frozen=True)
class Limits:
    variables: int = MAX_INTEGER
    swarm_cells: int = MAX_INTEGER  # swarm size × variables
    benchmark_evaluations: int = MAX_INTEGER
    evaluations: int = MAX_INTEGER  # for a problem that is not a benchmark
    stored_bytes: int = MAX_INTEGER  # as `pso.run.memory_estimate` estimates them
    initial_numbers: int = MAX_INTEGER  # initial points × variables
    history_numbers: int = MAX_INTEGER  # the rows that one request adds × variables
    solver_seconds: float = inf  # to find a point that satisfies the linear constraints
    study_runs: int = MAX_INTEGER
    study_cells: int = MAX_INTEGER  # problems × variants
    study_seconds: float = inf  # to validate every pair of a problem and a variant
