"""The stages of campaigns. Each begins a strategy, or gives None if it has nothing to offer."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from pso.algorithm import Context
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
from pso.strategies.guided import Guided, most_points
from pso.strategies.sample import Sample, Survey
from pso.strategies.strategy import Strategy
from pso.types import Array

MAX_FULL_COVARIANCE = 100  # variables
MAX_SCAN_EFFORT = 600  # points on a line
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
    cost = _newton_step(journal, context)
    if context.left < cost:
        return None
    allowance = max(100 * cost, 0.3 * context.left)
    is_last = context.left - allowance < _generations(context) * usual_points(
        context.box.dimensions
    )
    descent = Newton.at(journal.base, journal.precision, journal.min_batch, context)
    return Stage(descent, inf if is_last else allowance)


@_stage
def sprint(journal: Journal, context: Context) -> Stage | None:
    """Before a scan: the few steps that solve a plain bowl or slope."""
    stage = newton(journal, context) if journal.separable else None
    return stage and Stage(stage.strategy, 5 * _newton_step(journal, context))


@_stage
def simplex(journal: Journal, context: Context) -> Stage | None:
    if journal.refined or not (journal.has_base and wants_simplex(journal, context)):
        return None
    search = Simplex.at(journal.base, 0.1, context, eager=journal.min_batch > 1)
    return Stage(search, max(context.left / 2, 200 * len(context.shape.reals)))


@_stage
def scan(journal: Journal, context: Context) -> Stage | None:
    """Each is finer than the last."""
    if not _can_scan(journal, context):
        return None
    count, share = context.box.dimensions, 0.7 if journal.separable else 0.2
    journal.scans += 1
    effort = int(
        np.clip(share * context.left / count, 6, min(100 * journal.scans, MAX_SCAN_EFFORT))
    )
    order = context.rng.permutation(count)
    return Stage(Scan.at(journal.base, order, effort, journal.min_batch, context))


@_stage
def first_scan(journal: Journal, context: Context) -> Stage | None:
    return scan(journal, context) if journal.separable or context.shape.stepped else None


@_stage
def evolve(journal: Journal, context: Context) -> Stage:
    """With twice the last population, unless what is left would not let that converge."""
    box, usual = context.box, usual_points(context.box.dimensions)
    affordable = context.left // _generations(context)
    # A smooth function of one basin is solved by now, and one of many needs many points.
    wanted = 2 * journal.population or (4 if journal.smooth else 2) * usual
    journal.population = max(min(wanted, affordable, most_points(box.dimensions)), usual)
    if affordable < usual and len(context.elite):
        start, sigma = context.elite[0], 0.1
    else:
        start, sigma = box.at(context.rng.uniform(0.1, 0.9, box.dimensions)), 0.2
    descent = _descent(start, sigma, journal.population, journal, context)
    return Stage(descent, _evolution_allowance(journal, context))


@_stage
def settle(journal: Journal, context: Context) -> Stage | None:
    """A narrow CMA-ES at the best point, for where slopes have failed or cannot be had."""
    if not journal.has_base or (journal.refined and not context.shape.stepped):
        return None
    usual = usual_points(context.box.dimensions)
    # Begun too narrow, it settles on the edge of an invalid region and does not follow it.
    sigma = max(journal.reach, 0.05 * journal.holed)
    descent = _descent(journal.base.points[0], sigma, usual, journal, context)
    return Stage(descent, _evolution_allowance(journal, context))


@_stage
def rescue(journal: Journal, context: Context) -> Stage | None:
    """A quasi-Newton descent gets stuck on a ridge or an edge, and CMA-ES does not."""
    return settle(journal, context) if journal.smooth and not journal.refined else None


@_stage
def flock(journal: Journal, context: Context) -> Stage:
    size = max(journal.sample_size, journal.min_batch, SMALLEST_SWARM)
    return Stage(Flock.scattered(size, context), max(0.2 * context.left, 20 * size))


def wants_simplex(journal: Journal, context: Context) -> bool:
    return not (journal.smooth or journal.noisy) and Simplex.suits(context.shape)


def _can_scan(journal: Journal, context: Context) -> bool:
    return journal.has_base and not journal.noisy and context.left >= 12 * context.box.dimensions


def _descent(start: Array, sigma: float, size: int, journal: Journal, context: Context) -> Guided:
    count, size = context.box.dimensions, max(size, journal.min_batch)
    gaussian = (Gaussian if count <= MAX_FULL_COVARIANCE else Diagonal).round(count, sigma)
    return Guided.begin(unfold(start, context.box), gaussian, size, context, noisy=journal.noisy)


def _evolution_allowance(journal: Journal, context: Context) -> float:
    """CMA-ES creeps along constraints and bent valleys, so a local search must get its turn."""
    left, enough = context.left, 250 * context.box.dimensions
    if wants_simplex(journal, context) or (journal.smooth and context.shape.inequalities):
        return max(left / 3, enough)
    reserve = min(20 * _newton_step(journal, context), (context.spent + left) * 0.1)
    return left - reserve if journal.smooth and left > 2 * reserve else inf


def _generations(context: Context) -> int:
    """About how many CMA-ES takes to converge."""
    return 100 + 10 * context.box.dimensions


def _newton_step(journal: Journal, context: Context) -> int:
    """About what one costs."""
    return max(len(context.shape.reals) + 2, 2 * journal.min_batch)
