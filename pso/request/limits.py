"""Limits on the size of a request. The service sets them, and `pso.minimize` has none."""

from dataclasses import dataclass
from math import inf

from pso.schema.fields import MAX_INTEGER


@dataclass(frozen=True)
class Limits:
    """The most that one request may ask for. Each default stands for no limit."""

    variables: int = MAX_INTEGER
    swarm_cells: int = MAX_INTEGER  # the limit on swarm size × variables
    benchmark_evaluations: int = MAX_INTEGER
    evaluations: int = MAX_INTEGER  # the largest budget of a problem that is not a benchmark
    stored_bytes: int = MAX_INTEGER  # a job's size, as `pso.run.memory_estimate` estimates it
    initial_numbers: int = MAX_INTEGER  # the limit on initial points × variables
    history_numbers: int = MAX_INTEGER  # the limit on the rows that one request adds × variables
    solver_seconds: float = inf  # the time to find a point that meets the linear constraints
    study_runs: int = MAX_INTEGER
    study_cells: int = MAX_INTEGER  # the limit on problems × variants
    study_seconds: float = inf  # the time to validate every pair of a problem and a variant

    def storage_excess(self, size: int, subject: str = "This job") -> str | None:
        """Return a sentence that says that `size` bytes are too many to store, if they are."""
        if size <= self.stored_bytes:
            return None
        return f"{subject} would store about {size} bytes; at most {self.stored_bytes} are allowed."
