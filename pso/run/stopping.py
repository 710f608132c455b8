"""When a run ends, and why."""

from dataclasses import dataclass, replace
from math import inf

from pso.run.totals import RunTotals

FIRST_VALID_WITHIN = 200  # By default, so many invalid points mean that the objective is broken.
IDLE_ITERATIONS = 100  # So many iterations without a new point mean that the search has converged.
NEAR_END_FRACTION = 0.8  # A run is near its end after this fraction of `max_seconds`.
# A noisy run spends this fraction of its budget on repeats, within the two limits.
REPEATS_FRACTION, MIN_REPEATS, MAX_REPEATS = 0.1, 4, 200


@dataclass(frozen=True)
class Stop:
    """A request's stop rules, with `target` as a value to minimize and defaults for absent ones."""

    max_evaluations: int
    max_iterations: float = inf
    target: float = -inf
    max_seconds: float = inf
    stall_iterations: float = inf
    stall_evaluations: float = inf
    stall_tolerance: float = 0.0
    first_valid_within: int = FIRST_VALID_WITHIN
    budget_rule: str = "max_evaluations"  # the rule that set the budget
    resumed_at: int = 0  # `first_valid_within` counts from here, as the objective may be fixed.

    def reason(self, totals: RunTotals, seconds: float, *, mid_batch: bool = False) -> str | None:
        """Return the rule that is met, if any. With `mid_batch`, the iteration is unfinished."""
        if totals.invalid - self.resumed_at >= self.first_valid_within and not totals.found:
            return "failed"
        if self.target > -inf and totals.incumbent.loss <= self.target:
            return "target"
        if totals.iteration >= self.max_iterations and not mid_batch:
            return "max_iterations"
        if totals.evaluations >= self.max_evaluations:
            return self.budget_rule
        has_stalled = totals.iteration - totals.improved_at >= self.stall_iterations
        if has_stalled and totals.found and not mid_batch:
            return "stall_iterations"
        if self._has_stalled_in_evaluations(totals) and totals.found:
            return "stall_evaluations"
        if seconds >= self.max_seconds:
            return "max_seconds"
        return None

    def is_near(self, totals: RunTotals, seconds: float) -> bool:
        """Whether the run has stalled, or has used all its iterations or most of its time."""
        last = min(self.max_iterations, totals.improved_at + self.stall_iterations)
        has_stalled = totals.iteration >= last or self._has_stalled_in_evaluations(totals)
        return has_stalled or self.is_late(seconds)

    def is_late(self, seconds: float) -> bool:
        return seconds >= NEAR_END_FRACTION * self.max_seconds

    def while_finishing(self) -> "Stop":
        """Drop the rules that began a final stage, and that would at once end it."""
        return replace(self, max_iterations=inf, stall_iterations=inf, stall_evaluations=inf)

    def before_repeats(self) -> "Stop":
        """Return the rules for a noisy run's search, which reserve budget and time for repeats."""
        budget, seconds = self.max_evaluations, self.max_seconds * (1 - REPEATS_FRACTION)
        reserve = min(repeat_budget(budget), max(budget - self.resumed_at, 0))
        return replace(self, max_evaluations=budget - reserve, max_seconds=seconds)

    def during_repeats(self) -> "Stop":
        """Keep only the budget and the time limit, as the search has already met its rule."""
        budget, seconds = self.max_evaluations, self.max_seconds
        return Stop(budget, max_seconds=seconds, budget_rule=self.budget_rule)

    def fraction(self, totals: RunTotals, seconds: float) -> float:
        """Return the progress, from 0 to 1, towards the nearest fixed limit."""
        fractions = (
            totals.evaluations / self.max_evaluations,
            (totals.iteration + 1) / (self.max_iterations + 1),
            seconds / self.max_seconds,
        )
        return min(max(fractions), 1.0)

    def _has_stalled_in_evaluations(self, totals: RunTotals) -> bool:
        return totals.evaluations - totals.improved_after >= self.stall_evaluations


def repeat_budget(evaluations: int) -> int:
    """Return how many of these evaluations a noisy run spends on repeats."""
    return min(max(int(REPEATS_FRACTION * evaluations), MIN_REPEATS), MAX_REPEATS, evaluations // 2)
