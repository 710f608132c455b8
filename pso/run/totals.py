"""A run's running totals, and the best points that it has seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from math import inf, nan

import numpy as np

from pso.checkpoint import stored
from pso.fit.stencils import Stencils
from pso.pareto.archive import Front
from pso.problem import ranking
from pso.problem.incumbent import Incumbent
from pso.problem.scores import Scores
from pso.types import Array

NO_STENCILS = Stencils()


@stored("estimates")
@dataclass(frozen=True)
class Estimates:
    """The statistics of each incumbent point, once its values are means of repeats."""

    repeats: list[int]
    standard_errors: Array


@stored("totals")
@dataclass
class RunTotals:
    """These are kept apart from the algorithm, so that a result holds only evaluated points."""

    incumbent: Incumbent | Front
    iteration: int = -1  # The first batch is iteration 0.
    evaluations: int = 0
    invalid: int = 0
    idle: int = 0  # consecutive iterations without a point to evaluate
    estimates: Estimates | None = None
    # The last iteration that improved by more than the stall tolerance, and the loss after it.
    improved_at: int = 0
    improved_loss: float = inf
    improved_after: int = 0  # the evaluations by the end of iteration `improved_at`
    # The id of each incumbent point's evaluation. It is None if a release without ids found it.
    ids: Sequence[int | None] = ()
    remembered: int = 0  # the distinct points of a deterministic run's history
    stencils: Stencils = NO_STENCILS  # the finite differences of a fit

    @property
    def found(self) -> bool:
        """Whether any point was valid."""
        return len(self.incumbent.points) > 0

    @property
    def violation(self) -> float:
        """The incumbent's violation, which is NaN until a point is valid."""
        return self.incumbent.scores.violation.item(0) if self.found else nan

    def count(self, scores: Scores, continues: bool = False) -> None:
        """The scores begin an iteration, unless that `continues`."""
        count = len(scores.value)
        self.iteration += not continues
        self.evaluations += count
        self.invalid += 0 if scores.all_feasible else count - int(np.count_nonzero(scores.valid))
        self.idle = 0 if count else self.idle + 1

    def offer(
        self, points: Array, scores: Scores, stall_tolerance: float, ids: Sequence[int] | None
    ) -> None:
        """Update the incumbent, without counting these points as evaluations."""
        before = self.incumbent
        if not len(points) or (incumbent := before.updated(points, scores)) is before:
            return
        self.incumbent, self.estimates = incumbent, None
        # An infinite loss cannot measure progress, so any new incumbent then counts as progress.
        if abs(loss := incumbent.loss) == inf or self.improved_loss - loss > stall_tolerance:
            self.mark_improvement()
        if ids is None:
            return
        if isinstance(incumbent, Incumbent) and scores.simulated is None:  # This is far quicker.
            self.ids = [ids[ranking.best(scores)]]
        else:
            self.identify(before, points, scores, ids)

    def mark_improvement(self) -> None:
        self.improved_at, self.improved_after = max(self.iteration, 0), self.evaluations
        self.improved_loss = self.incumbent.loss

    def identify(
        self, before: Incumbent | Front, points: Array, scores: Scores, ids: Sequence[int]
    ) -> None:
        """Find the ids of a new incumbent's points, among those of `before` and of a batch."""
        incumbent = self.incumbent
        rows = np.flatnonzero(np.isin(points[:, 0], incumbent.points[:, 0])).tolist()
        sources = chain(
            zip_longest(before.points, before.scores.value, self.ids),
            ((points[row], scores.value[row], ids[row]) for row in rows),
        )
        found: dict[bytes, int | None] = {}
        for point, value, point_id in sources:
            # The mean of a noisy point's repeats equals no single value, so the point alone counts.
            for key in (point.tobytes() + value.tobytes(), point.tobytes()):
                found.setdefault(key, point_id)
        self.ids = [
            found.get(point.tobytes() + value.tobytes(), found.get(point.tobytes()))
            for point, value in zip(incumbent.points, incumbent.scores.value, strict=True)
        ]
