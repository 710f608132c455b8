"""When a run ends, and why."""

from dataclasses import dataclass, replace
from math import inf

from pso.tally import Tally

# So many invalid points, and no valid one, mean that the objective is broken.
HOPELESS_EVALUATIONS = 200
# So many iterations with no new point to send mean that the search has converged.
IDLE_ITERATIONS = 100
NEAR_SHARE = 0.8
# Of a noisy run: the share that is spent on repeats, within these numbers.
REPEATS_SHARE, FEWEST_REPEATS, MOST_REPEATS = 0.1, 4, 200


@dataclass(frozen=True)
class Stop:
    """A request's `stop`, with `target` in the engine's sign. A rule left out is never met."""

    max_evaluations: int
    max_iterations: float = inf
    target: float = -inf
    max_seconds: float = inf
    stall_iterations: float = inf
    stall_tolerance: float = 0.0
    budget_rule: str = "max_evaluations"  # the rule that set the budget
    resumed_at: int = 0  # the evaluations before a resume, by which the objective may be mended

    def reason(self, tally: Tally, seconds: float, *, cut: bool = False) -> str | None:
        """The rule that is met, if any. `cut` says that the last iteration was left unfinished."""
        if not tally.found and tally.evaluations - self.resumed_at >= HOPELESS_EVALUATIONS:
            return "failed"
        if self.target > -inf and tally.elite.level <= self.target:
            return "target"
        if tally.iteration >= self.max_iterations and not cut:
            return "max_iterations"
        if tally.evaluations >= self.max_evaluations:
            return self.budget_rule
        if tally.iteration - tally.gained_at >= self.stall_iterations and tally.found and not cut:
            return "stall_iterations"
        if seconds >= self.max_seconds:
            return "max_seconds"
        return None

    def is_near(self, tally: Tally, seconds: float) -> bool:
        """Whether the run has stalled, or has used its iterations or most of its time."""
        return (
            tally.iteration >= min(self.max_iterations, tally.gained_at + self.stall_iterations)
            or seconds >= NEAR_SHARE * self.max_seconds
        )

    def while_finishing(self) -> "Stop":
        """A last stage has batches of its own size, and is not cut short by their count."""
        return replace(self, max_iterations=inf, stall_iterations=inf)

    def before_repeats(self) -> "Stop":
        """The rules for the search of a noisy run, which leave room to measure its best again."""
        reserve = min(
            repeats_within(self.max_evaluations), max(self.max_evaluations - self.resumed_at, 0)
        )
        seconds = self.max_seconds * (1 - REPEATS_SHARE)
        return replace(self, max_evaluations=self.max_evaluations - reserve, max_seconds=seconds)

    def during_repeats(self) -> "Stop":
        """The search has met its rule, and only the budget and the time still count."""
        return Stop(
            self.max_evaluations, max_seconds=self.max_seconds, budget_rule=self.budget_rule
        )

    def fraction(self, tally: Tally, seconds: float) -> float:
        """How far the run has come towards the nearest of its fixed ends."""
        shares = (
            tally.evaluations / self.max_evaluations,
            (tally.iteration + 1) / (self.max_iterations + 1),
            seconds / self.max_seconds,
        )
        return min(max(shares), 1.0)


def repeats_within(evaluations: int) -> int:
    share = max(int(REPEATS_SHARE * evaluations), FEWEST_REPEATS)
    return min(share, MOST_REPEATS, evaluations // 2)
