"""The stages of campaigns. Each begins a strategy, or gives None if it has nothing to offer."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

from pso import ranking
from pso.algorithm import Context
from pso.auto import budget
from pso.auto.journal import Journal
from pso.local.newton import Newton
from pso.local.probe import Probe
from pso.local.scan import Scan
from pso.local.separability import Separability
from pso.local.simplex import Simplex
from pso.strategies.descent import usual_points
from pso.strategies.flock import Flock
from pso.strategies.folding import unfold
from pso.strategies.gaussian import Diagonal, Gaussian
from pso.strategies.guided import Guided
from pso.strategies.sample import Sample, Survey
from pso.strategies.strategy import Strategy
from pso.strategies.surrogate import Surrogate
from pso.types import Array

MAX_FULL_COVARIANCE = 100  # variables
WIDE, NEAR = 0.2, 0.05  # first standard deviations, in box widths
SMALLEST_SWARM = 20


class Stage(NamedTuple):
    strategy: Strategy
    allowance: float = inf  # evaluations


Opener = Callable[[Journal, Context], Stage | None]
# By name, as a checkpoint lists those that are still due.
STAGES: dict[str, Opener] = {}


def _stage(opener: Opener) -> Opener:
    STAGES[opener.__name__] = opener
    return opener


@_stage
def sample(journal: Journal, context: Context) -> Stage:
    return Stage(Survey.everywhere(max(journal.sample_size, journal.min_batch), context))


@_stage
def hop(journal: Journal, context: Context) -> Stage:
    """A new start for a local search: near the best point, or anywhere."""
    if context.rng.random() < 0.5:
        return Stage(Sample.near(context.elite[0], journal.min_batch, context))
    return Stage(Sample.everywhere(journal.min_batch, context))


@_stage
def probe(journal: Journal, context: Context) -> Stage | None:
    """A plateau or a hole may be local, so it is looked for again, ever more rarely."""
    is_due = journal.surface in ("unknown", "flat", "invalid") and context.spent >= journal.probe_at
    if journal.refined or not (is_due and journal.has_base and len(context.shape.reals)):
        return None
    journal.probe_at = 2 * context.spent
    return Stage(Probe.at(journal.base, context))


@_stage
def separability(journal: Journal, context: Context) -> Stage | None:
    if context.shape.inequalities or not _can_scan(journal, context):
        return None
    journal.separable = context.box.dimensions == 1
    return None if journal.separable else Stage(Separability.at(journal.base, context))


@_stage
def newton(journal: Journal, context: Context) -> Stage | None:
    if journal.refined or not (journal.smooth and journal.has_base and Newton.suits(context.shape)):
        return None
    if context.left < budget.newton_step(journal, context):
        return None
    descent = Newton.at(journal.base, journal.precision, journal.min_batch, context)
    return Stage(descent, budget.for_newton(journal, context))


@_stage
def sprint(journal: Journal, context: Context) -> Stage | None:
    """Before a scan: the few steps that solve a plain bowl or slope."""
    stage = newton(journal, context) if journal.separable else None
    return stage and Stage(stage.strategy, 5 * budget.newton_step(journal, context))


@_stage
def simplex(journal: Journal, context: Context) -> Stage | None:
    if journal.refined or not (journal.has_base and journal.wants_simplex(context)):
        return None
    search = Simplex.at(journal.base, WIDE / 2, context, eager=journal.min_batch > 1)
    return Stage(search, max(context.left / 2, 200 * len(context.shape.reals)))


@_stage
def scan(journal: Journal, context: Context) -> Stage | None:
    if not _can_scan(journal, context):
        return None
    if not (len(context.shape.reals) or ranking.better(journal.base.scores, journal.scanned)[0]):
        return None  # it would try the same steps again
    effort = budget.scan_effort(journal, context)
    order = context.rng.permutation(context.box.dimensions)
    journal.scans, journal.scanned = journal.scans + 1, journal.base.scores
    return Stage(Scan.at(journal.base, order, effort, journal.min_batch, context))


@_stage
def first_scan(journal: Journal, context: Context) -> Stage | None:
    return scan(journal, context) if journal.separable or context.shape.stepped else None


@_stage
def evolve(journal: Journal, context: Context) -> Stage:
    """From a random start, unless the best point is unexplored or the budget is short."""
    box, is_unexplored = context.box, not (journal.smooth or journal.population)
    if is_unexplored and journal.guessed:
        start, sigma = context.elite[0], NEAR
    elif not budget.fits_descent(context.left, context):
        start, sigma = context.elite[0], WIDE / 2
    elif is_unexplored:
        start, sigma = context.elite[0], WIDE
    else:
        start, sigma = box.at(context.rng.uniform(0.1, 0.9, box.dimensions)), WIDE
    journal.population = budget.next_population(journal, context)
    return _descent(start, sigma, journal.population, journal, context)


@_stage
def settle(journal: Journal, context: Context) -> Stage | None:
    """A narrow CMA-ES at the base, for where slopes have failed or cannot be had."""
    if not journal.has_base or (journal.refined and not context.shape.stepped):
        return None
    # Begun too narrow, it settles on the edge of a hole or a cliff and does not follow it.
    sigma, size = max(journal.reach, NEAR * journal.holed), usual_points(context.box.dimensions)
    return _descent(journal.base.points[0], sigma, size, journal, context)


@_stage
def rescue(journal: Journal, context: Context) -> Stage | None:
    """A quasi-Newton descent gets stuck on a ridge or an edge, and CMA-ES does not."""
    return settle(journal, context) if journal.smooth and not journal.refined else None


@_stage
def flock(journal: Journal, context: Context) -> Stage:
    size = max(journal.sample_size, journal.min_batch, SMALLEST_SWARM)
    return Stage(Flock.scattered(size, context), max(context.left / 5, 20 * size))


def _can_scan(journal: Journal, context: Context) -> bool:
    return journal.has_base and not journal.noisy and budget.fits_scan(context)


def _descent(start: Array, sigma: float, size: int, journal: Journal, context: Context) -> Stage:
    count, size = context.box.dimensions, max(size, journal.min_batch)
    gaussian = (Gaussian if count <= MAX_FULL_COVARIANCE else Diagonal).round(count, sigma)
    model = Surrogate.blank(count) if budget.wants_model(journal, context) else None
    mean = unfold(start, context.box)
    descent = Guided.begin(mean, gaussian, size, context, noisy=journal.noisy, surrogate=model)
    return Stage(descent, budget.for_descent(journal, context))
