"""How large a request may be. A service sets these; in a user's own process there are none."""

from dataclasses import dataclass
from math import inf

from pso.request.fields import MAX_INTEGER


@dataclass(frozen=True)
class Limits:
    variables: int = MAX_INTEGER
    swarm_cells: int = MAX_INTEGER  # swarm size × variables
    benchmark_evaluations: int = MAX_INTEGER
    evaluations: int = MAX_INTEGER  # of any other objective
    stored_bytes: int = MAX_INTEGER  # as `pso.size` estimates them
    initial_numbers: int = MAX_INTEGER  # initial points × variables
    solver_seconds: float = inf  # to find a point that keeps the linear constraints
    study_runs: int = MAX_INTEGER
    study_cells: int = MAX_INTEGER  # problems × variants
    study_seconds: float = inf  # to check all of those
