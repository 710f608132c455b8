"""The rules that set each stage's evaluation budget and its size."""

from math import inf

from pso.algorithms.auto import edge_search
from pso.algorithms.auto.landscape import Landscape
from pso.algorithms.base import Context
from pso.algorithms.bayesian.search import MAX_BATCH_SIZE, MAX_VARIABLES, BayesianSearch
from pso.algorithms.bayesian.surrogate import MAX_CONSTRAINTS
from pso.algorithms.cmaes import quadratic_model
from pso.algorithms.cmaes.cmaes import default_popsize
from pso.algorithms.cmaes.surrogate_assisted import max_popsize

MIN_LINE_BUDGET, MAX_LINE_BUDGET = 6, 600  # evaluations per variable in a coordinate search

# The model has the whole of a budget up to this many evaluations, and so many batches more.
MODEL_BUDGET, MODEL_BATCHES = 400, 4
HALVING = 2.6  # At the least cost, it has half as many once the budget is so many of those larger.
DOUBLE_COST = 40  # With so many variables, a point costs about twice as much.
# On a plain problem the stages catch up from these evaluations on, or so many for each variable.
CATCH_UP, CATCH_UP_PER_VARIABLE, CATCH_UP_POWER = 300, 25, 2.2
OVERVIEW = 100  # With so many, the model has an overview of a few variables, or of alternatives.
FIT_PER_VARIABLE = 200  # Only this search models the residuals of a fit, so it has more there.
FEW_VARIABLES = 5  # In fewer, more points let it find a narrow well anywhere, which is worth more.


def for_model(search: BayesianSearch, min_batch: int, context: Context) -> float:
    """Return the evaluations after which the stages take over from the Bayesian search.

    A client that allows thousands of evaluations expects each to be proposed at once. So the
    model's part falls as the budget grows, and the sooner, the more a point costs it.
    """
    structure, n, budget = context.structure, context.box.dimensions, context.spent + context.left
    batches = MODEL_BATCHES * min(max(min_batch, context.parallel), MAX_BATCH_SIZE)
    models = context.objectives + min(structure.outputs.constraints, MAX_CONSTRAINTS)
    # Only the model can steer by the constraint values of invalid points, whatever that costs.
    is_needed = search.data.has_outputs and not len(context.incumbent)
    cost = 0 if is_needed else models * (1 + n / DOUBLE_COST) * min(models * n / FEW_VARIABLES, 1)
    excess = max(budget / (MODEL_BUDGET + batches) - 1, 0) / HALVING
    allowance = (MODEL_BUDGET + batches) / (1 + cost * excess**2)
    if models == 1 and not structure.noisy:
        discreteness = structure.discreteness  # The stages are slower to catch up on a grid.
        enough = max(CATCH_UP + batches, CATCH_UP_PER_VARIABLE * n) * (1 + discreteness)
        useful = enough * (enough / max(budget, 1)) ** (CATCH_UP_POWER - 2 * discreteness)
        allowance = min(allowance, max(useful, OVERVIEW * FEW_VARIABLES / n))
    allowance = max(allowance, OVERVIEW) if structure.is_switch.any() else allowance
    allowance = max(allowance, FIT_PER_VARIABLE * (n + 1)) if structure.outputs.fit else allowance
    return float(allowance * min(MAX_VARIABLES / n, 1) ** 1.5)


def quasi_newton_step(landscape: Landscape, context: Context) -> int:
    """Estimate the evaluations that one gradient and one line search take."""
    return max(len(context.structure.fine) + 2, 2 * landscape.min_batch)


def for_quasi_newton(landscape: Landscape, context: Context) -> float:
    """Limit a quasi-Newton run only if the remaining budget would be enough for CMA-ES."""
    allowance = max(100 * quasi_newton_step(landscape, context), 0.3 * context.left)
    return allowance if fits_cmaes(context.left - allowance, context) else inf


def for_cmaes(landscape: Landscape, context: Context) -> float:
    """Leave budget for a local search, as CMA-ES is slow along constraints and curved valleys."""
    left = context.left
    if landscape.smooth and context.structure.inequalities:
        return max(left / 3, 250 * context.box.dimensions)
    reserve = min(20 * quasi_newton_step(landscape, context), (context.spent + left) / 10)
    return left - reserve if landscape.gradients_suffice and left > 2 * reserve else inf


def for_edge_search(context: Context) -> int:
    """Allow an edge search only early, because its model, like a surrogate, is slow to fit."""
    n, is_small = len(context.structure.fine), context.box.dimensions <= edge_search.MAX_VARIABLES
    return 60 * n if is_small and context.spent < 1000 * n else 0


def fits_cmaes(evaluations: float, context: Context) -> bool:
    """Whether CMA-ES can be expected to converge from a random start within `evaluations`."""
    return evaluations >= _generations_needed(context) * default_popsize(context.box.dimensions)


def next_popsize(landscape: Landscape, context: Context) -> int:
    """Double the population, as far as the remaining budget still lets CMA-ES converge."""
    n = context.box.dimensions
    # A smooth unimodal function is solved by now, and a multimodal one needs a large population.
    wanted = 2 * landscape.popsize or (4 if landscape.smooth else 2) * default_popsize(n)
    affordable = min(context.left // _generations_needed(context), max_popsize(n))
    return max(min(wanted, affordable), default_popsize(n))


def wants_surrogate(landscape: Landscape, context: Context) -> bool:
    """A surrogate is slow to fit, so use it only early, and if it is small or gradients fail."""
    n = context.box.dimensions
    if n > quadratic_model.MAX_VARIABLES or context.structure.inequalities:
        return False
    return context.spent < 1000 * n and (n <= 10 or not landscape.gradients_suffice)


def line_budget(landscape: Landscape, context: Context) -> int:
    """Give each coordinate search more evaluations per variable than the previous one."""
    affordable = (0.7 if landscape.separable else 0.2) * context.left / context.box.dimensions
    wanted = min(100 * (landscape.coordinate_searches + 1), MAX_LINE_BUDGET)
    return max(min(wanted, int(affordable)), MIN_LINE_BUDGET)


def _generations_needed(context: Context) -> int:
    return 100 + 10 * context.box.dimensions
