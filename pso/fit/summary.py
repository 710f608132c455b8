"""The `fit` of a result, and the warnings that say why a variable has no standard error."""

from collections.abc import Iterator
from functools import cached_property
from itertools import compress
from math import sqrt

import numpy as np

from pso.fit.stencil import MAX_VARIABLES, movable
from pso.fit.stencils import Stencils
from pso.fit.uncertainty import Uncertainty
from pso.problem.columns import by_series, with_nulls
from pso.problem.incumbent import Incumbent
from pso.problem.spec import ProblemSpec
from pso.schema.messages import short_list, short_repr
from pso.types import Array, Document, Mask

# A sum of squares this many standard deviations above its expectation, and twice as large, is
# not chance.
POOR_FIT = 4.0


def fit_summary(
    problem: ProblemSpec, best: Incumbent, stencils: Stencils
) -> tuple[Document, list[str]]:
    """Return the `fit` of the result at this point, and its warnings."""
    with np.errstate(all="ignore"):
        summary = _Summary(problem, best, stencils)
        return summary.document(), list(summary.warnings())


class _Summary:
    """Its masks and arrays have an entry for each of the problem's variables."""

    def __init__(self, problem: ProblemSpec, best: Incumbent, stencils: Stencils) -> None:
        assert problem.outputs.fit
        self._problem, self._fit, self._best = problem, problem.outputs.fit, best
        (self._point,), (position,) = best.points, problem.space.positions(best.points)
        self._sum, self._free = best.scores.value.item(), np.flatnonzero(problem.space.free)
        self._columns = self._free[movable(problem, position).variables]
        estimate = stencils.estimate(problem, best)
        found = Uncertainty(problem, estimate, self._sum) if estimate else None
        self._found = found if found and found.is_conclusive else None
        self._is_too_coarse = bool(estimate and estimate.stencil.derivatives and not self._found)

    def document(self) -> Document:
        fit, simulated, labels = self._fit, self._best.scores.simulated, self._problem.codec.labels
        assert simulated is not None
        differences, observed = fit.split(simulated[0] - fit.observed), fit.split(fit.observed)
        rmse = [
            _root_mean_square(differences[name][~np.isnan(observed[name])]) for name in fit.sizes
        ]
        return {
            "simulated": by_series(fit, simulated[0]),
            "rmse": dict(zip(fit.sizes, with_nulls(np.array(rmse)), strict=True)),
            "standard_errors": dict(zip(labels, with_nulls(self._errors), strict=True)),
            "correlation": self._correlation(),
            "at_bound": list(compress(labels, self._at_bound)),
            "undetermined": list(compress(labels, self._undetermined)),
        }

    def warnings(self) -> Iterator[str]:
        space, found = self._problem.space, self._found
        is_discrete = space.free & space.active(self._best.points)[0] & ~self._marks(True)
        if is_discrete.any():
            yield self._lacks(is_discrete, "a discrete variable has none")
        if self._at_bound.any():
            yield self._lacks(self._at_bound, "a bound or a constraint holds the best point there")
        if self._undetermined.any():
            reason = (
                "the data do not determine the value. Other variables can make up for a change, "
                "or it has no effect within the precision of the simulator's output"
            )
            yield self._lacks(self._undetermined, reason)
        explained = self._at_bound | self._undetermined
        if (others := self._marks(True) & ~explained & np.isnan(self._errors)).any():
            yield self._lacks(others, self._why_no_estimate())
        if found:
            yield from self._doubts(found)

    def _doubts(self, found: Uncertainty) -> Iterator[str]:
        """Say where the assumptions behind the standard errors do not hold."""
        freedom = len(self._fit.used) - found.rank
        is_poor = self._sum > max(freedom + POOR_FIT * sqrt(2 * max(freedom, 0)), 2 * freedom)
        if (lower := found.lower_sum) is not None and not self._problem.noisy:
            yield (
                f"The fit has not converged: the sum of squares is {self._sum:.4g}, and may "
                f"fall to {lower:.4g}. Its standard errors are provisional. Allow more evaluations."
            )
        elif self._fit.has_sigma and freedom > 0 and is_poor:
            yield (
                f"The sum of squares is {self._sum:.4g}, where sigma explains about {freedom}. "
                "So the model misses something or sigma is too small, and the standard errors are "
                "too small as well."
            )
        if found.is_constrained:
            yield "A constraint is active. The standard errors assume that it holds as an equality."

    def _why_no_estimate(self) -> str:
        if self._best.scores.lacks_series[0]:
            return "the best point is a row that has a sum of squares but no series"
        if len(self._problem.structure.reals) > MAX_VARIABLES:
            return f"they are estimated for at most {MAX_VARIABLES} continuous variables"
        if self._found and np.isnan(self._found.deviation):
            return "no observation is left over to estimate the scatter from. Give `sigma`"
        if self._is_too_coarse:
            return (
                "the derivatives could not be measured well enough. Let the simulator read and "
                "print more digits, or allow more evaluations"
            )
        return (
            "the run ended without an estimate at its best point, which takes about "
            f"{2 * len(self._columns) + 2} valid evaluations around it. Allow more evaluations"
        )

    def _lacks(self, variables: Mask, reason: str) -> str:
        names = short_list([short_repr(x) for x in compress(self._problem.codec.labels, variables)])
        return f"There is no standard error for {names}, since {reason}."

    @cached_property
    def _errors(self) -> Array:
        errors, space = np.full(len(self._point), np.nan), self._problem.space
        if self._found:
            units = space.derivatives(self._point)
            units[self._free] *= space.box.width
            errors[self._columns] = self._found.standard_errors * units[self._columns]
        return np.where(self._at_bound, np.nan, errors)

    @cached_property
    def _at_bound(self) -> Mask:
        bounds = self._problem.space.bounds
        is_periodic = np.array([each.periodic for each in self._problem.variables])
        is_on = ((self._point == bounds.lower) | (self._point == bounds.upper)) & ~is_periodic
        held = self._marks(self._found.held if self._found else False)
        at_bound: Mask = (held | (is_on & self._marks(True))) & ~self._undetermined
        return at_bound

    @cached_property
    def _undetermined(self) -> Mask:
        return self._marks(self._found.undetermined if self._found else False)

    def _correlation(self) -> list[list[float | None]] | None:
        if (count := len(self._point)) > MAX_VARIABLES:
            return None
        matrix = np.full((count, count), np.nan)
        if self._found:
            matrix[np.ix_(self._columns, self._columns)] = self._found.correlation
        matrix[self._at_bound] = matrix[:, self._at_bound] = np.nan
        return with_nulls(matrix)

    def _marks(self, marks: Mask | bool) -> Mask:
        """Spread marks of the continuous, active variables over all variables."""
        spread = np.zeros(len(self._point), bool)
        spread[self._columns] = marks
        return spread


def _root_mean_square(numbers: Array) -> float:
    return float(np.hypot.reduce(numbers, initial=0)) / sqrt(len(numbers))
