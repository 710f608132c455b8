"""How much of the budget a stage gets, and how large it can afford to be."""

from math import inf

from pso.algorithm import Context
from pso.auto.journal import Journal
from pso.strategies import surrogate
from pso.strategies.descent import usual_points
from pso.strategies.guided import most_points

LEAST_SCAN_EFFORT, MOST_SCAN_EFFORT = 6, 600  # points on a line


def newton_step(journal: Journal, context: Context) -> int:
    """About what one costs."""
    return max(len(context.shape.reals) + 2, 2 * journal.min_batch)


def for_newton(journal: Journal, context: Context) -> float:
    """It is cut short only if CMA-ES can make use of the rest."""
    allowance = max(100 * newton_step(journal, context), 0.3 * context.left)
    return allowance if fits_descent(context.left - allowance, context) else inf


def for_descent(journal: Journal, context: Context) -> float:
    """CMA-ES creeps along constraints and bent valleys, so a local search must get its turn."""
    left = context.left
    if journal.wants_simplex(context) or (journal.smooth and context.shape.inequalities):
        return max(left / 3, 250 * context.box.dimensions)
    reserve = min(20 * newton_step(journal, context), (context.spent + left) / 10)
    return left - reserve if journal.smooth and not journal.holed and left > 2 * reserve else inf


def fits_descent(evaluations: float, context: Context) -> bool:
    """Whether CMA-ES can be expected to converge from a random start within so many."""
    return evaluations >= _generations(context) * usual_points(context.box.dimensions)


def next_population(journal: Journal, context: Context) -> int:
    """Twice the last, unless what is left would not let that converge."""
    count = context.box.dimensions
    # A smooth function of one basin is solved by now, and one of many needs many points.
    wanted = 2 * journal.population or (4 if journal.smooth else 2) * usual_points(count)
    most = min(context.left // _generations(context), most_points(count))
    return max(min(wanted, most), usual_points(count))


def wants_model(journal: Journal, context: Context) -> bool:
    """Fitting takes time. It pays early in a run, where slopes have not done the same work."""
    count = context.box.dimensions
    if count > surrogate.MAX_VARIABLES or context.shape.inequalities:
        return False
    is_cheap = count <= 10
    return context.spent < 1000 * count and (is_cheap or journal.holed or not journal.smooth)


def fits_scan(context: Context) -> bool:
    return context.left >= 2 * LEAST_SCAN_EFFORT * context.box.dimensions


def scan_effort(journal: Journal, context: Context) -> int:
    """Each scan is finer than the last."""
    affordable = (0.7 if journal.separable else 0.2) * context.left / context.box.dimensions
    wanted = min(100 * (journal.scans + 1), MOST_SCAN_EFFORT)
    return max(min(wanted, int(affordable)), LEAST_SCAN_EFFORT)


def _generations(context: Context) -> int:
    return 100 + 10 * context.box.dimensions
