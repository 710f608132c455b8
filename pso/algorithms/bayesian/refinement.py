"""Decides when the Bayesian search takes a trust-region step, and from which of its points.

A local search starts at the best point that has no better one nearby, as in multi-level single
linkage (Rinnooy Kan and Timmer, 1987). So it ends as soon as it runs into a known basin.
"""

from dataclasses import dataclass, field
from math import inf, sqrt

import numpy as np

from pso.algorithms.base import Context
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.local.gauss_newton import GaussNewtonRegion
from pso.algorithms.local.neighbourhood import Neighbourhood
from pso.algorithms.local.trust_region import TrustRegion
from pso.checkpoint import restartable
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.problem.subspace import Subspace
from pso.types import Array, Mask

# These distances are in box widths, for each variable.
BASIN = 0.12  # the distance within which points count as lying in one basin
MAX_JUMP = 0.2  # A region keeps its shape if the Gaussian process moves its centre no further.
MIN_GRID_VALUES = 20  # A local search needs a real variable, or one with this many values.
MAX_STEPS_BEHIND = 10.0  # A search ends if this many of its steps would not reach the incumbent.

# Local steps begin after this fraction of the budget, or this many evaluations for each variable,
# or once only so many are left for each variable.
START_FRACTION, START_SPENT, START_LEFT = 0.45, 5, 4
DISCRETE_START = 0.6  # the fraction of the budget before which a discrete space has no local steps
MAX_LOCAL_VARIABLES = 200  # The cost of a step grows with the cube of their number.
MIN_BUDGET = 2  # With fewer evaluations for each variable, no local model would be complete.
# Only the incumbent is refined in the last evaluations: so many per variable, and in a discrete
# space at most this fraction of the budget.
FINAL_STRETCH, DISCRETE_FINAL = 3, 0.15
# These are the local steps for each global one if both gain alike, in a continuous space, in a
# discrete one, away from the incumbent, and in the final stretch.
ODDS, DISCRETE_ODDS, OTHER_BASIN_ODDS, FINAL_ODDS = 6.0, 0.7, 1.5, 20.0
GAIN_RATE, GAIN_DECAY = 0.3, 0.9  # the weight of a new gain, and what any step leaves of old ones
GAIN_FLOOR = 0.5  # Each method is credited with this share of both gains, so it keeps some turns.
SETTLED = 0.003  # A step that gains this share of the mean squared residual is of no significance.
EXTRA_STEPS = 4  # A smooth function improves within one step per variable, plus this many.
MIN_SPACING = 0.3  # the least distance between two pending steps, in lengths of the later one


@restartable
@dataclass
class Refinement:
    """The current local search, and its share of the turns with the Gaussian process."""

    centre: Array | None = None  # the position around which `region` lies
    region: TrustRegion | None = None
    evaluated: Array | None = None  # the position of the last local step
    target: Array | None = None  # where the latest model step expects the next centre
    settled_at: float = inf  # the sum of squares at which a fit's steps last gained next to nothing
    searches: int = 0  # how many regions there have been
    global_steps_due: float = 0.0  # the turns that the Gaussian process gets before the next step
    stalled_for: int = 0  # the valid steps, of which each move of the centre forgets half
    # the recent improvement of the incumbent by a global step, and by a local one
    gains: list[float] = field(default_factory=lambda: [0.0, 0.0])

    def propose(self, data: Dataset, context: Context) -> Array | None:
        """Return the next local step, or None if it is the turn of the Gaussian process."""
        structure, best = context.structure, ranking.best(data.scores)
        n = len(local_subspace(data.positions[best], structure).variables)
        known = max(context.spent, len(data))  # History counts here, although it costs no budget.
        if _is_early(known, n, context):
            return None
        if self.global_steps_due > 0:
            self.global_steps_due -= 1
            return None
        longest = (known + context.left) * DISCRETE_FINAL**structure.discreteness
        is_final = context.left <= min(FINAL_STRETCH * (n + 1), longest)
        if is_final and structure.noisy:  # A last few steps would only chase the noise.
            return None
        order = ranking.order(data.scores)
        starts = order[_are_starts(data, structure)[order]]
        for row in starts[starts == best] if is_final else starts[:2]:
            if (position := self._step_from(row, best, data, structure)) is not None:
                odds = self._odds(structure, is_final) if row == best else OTHER_BASIN_ODDS
                self.global_steps_due += 1 / odds
                return position
            data.tabu[row] = True
        return None

    def credit(self, scores: Scores, earlier: Scores, *, starts_local: bool) -> None:
        """Record what a batch has gained over the earlier points. A local step is its first row."""
        best = earlier.value[earlier.violation == 0].min(initial=np.inf)
        gains = np.where((scores.violation == 0) & (best < np.inf), best / 4 - scores.value / 4, 0)
        for row, gain in enumerate(gains.clip(0).tolist()):
            method = int(starts_local and not row)
            self.gains = [GAIN_DECAY * each for each in self.gains]
            self.gains[method] += GAIN_RATE * (gain - self.gains[method])

    @property
    def is_stalled(self) -> bool:
        """Whether more steps have failed than a model of a smooth function should need."""
        return bool(self.region and self.stalled_for > len(self.region.shape) + EXTRA_STEPS)

    def update(self, position: Array, scores: Scores, structure: ProblemStructure) -> None:
        """Take the scores of the proposed position, which a repair may have moved."""
        assert self.region
        self.region.update(structure.objective_and_constraints(scores)[0])
        if (fit := structure.outputs.fit) and (trial := self.region.trial):
            change = max(trial.decrease, abs(scores.value[0] - trial.merit))
            if trial.length < 1 and change < SETTLED * trial.merit / len(fit.used):
                self.settled_at = min(trial.merit, scores.value[0])
        self.stalled_for += bool(scores.valid[0])
        (self.evaluated,) = structure.snapped(position[np.newaxis])

    def is_near(self, position: Array, pending: Array, structure: ProblemStructure) -> bool:
        """Whether some pending point is so near a step that it would show the same."""
        if not len(pending):
            return False
        assert self.region
        assert self.centre is not None
        subspace = local_subspace(self.centre, structure)
        axes = self.region.radius * self.region.shape
        steps = subspace.steps(position, np.vstack([self.centre, pending]))
        length, *distances = np.linalg.norm(np.linalg.solve(axes, steps.T), axis=0)
        return not min(distances) > MIN_SPACING * length

    def supporting_step(
        self, data: Dataset, pending: Array, structure: ProblemStructure
    ) -> Array | None:
        """Return a further position for a fit's local search, while its steps are pending."""
        if not (isinstance(self.region, GaussNewtonRegion) and self.target is not None):
            return None
        rows = np.flatnonzero((data.positions == self.centre).all(axis=1) & ~data.tabu)
        if not len(rows):
            return None
        near = _neighbourhood(rows[0], data, structure)
        return self.region.supporting_step(near, self.target, pending)

    def _step_from(
        self, row: int, best: int, data: Dataset, structure: ProblemStructure
    ) -> Array | None:
        """Return None if the search has converged, or cannot beat the incumbent."""
        outputs, near = data.outputs(structure), _neighbourhood(row, data, structure)
        if not self._follows(near, data) or not self.region:
            kind = GaussNewtonRegion if structure.outputs.fit else TrustRegion
            self.region = kind.of(len(near.subspace.variables))
            self.searches += 1
        if self.centre is None or (near.centre != self.centre).any():
            self.stalled_for //= 2  # Under noise, a lucky draw moves the centre now and then.
        self.centre, position = near.centre, self.region.propose(near)
        self.target = position if self.region.trial else near.centre
        gap = 0 if data.scores.violation[row] else outputs[row, 0] - outputs[best, 0]
        return None if MAX_STEPS_BEHIND * self.region.expected_decrease < gap else position

    def _follows(self, near: Neighbourhood, data: Dataset) -> bool:
        """Move the region to the new centre, if that continues the same search."""
        if self.region is None or self.centre is None:
            return False
        if not (near.others == self.centre).all(axis=1).any():
            return np.array_equal(near.centre, self.centre)
        if self.evaluated is not None and np.array_equal(near.centre, self.evaluated):
            data.tabu |= (data.positions == self.centre).all(axis=1)
            return True
        distance = float(np.linalg.norm(near.steps(self.centre)))
        self.region.radius = max(self.region.radius, distance / 2)
        return distance < MAX_JUMP * sqrt(len(near.subspace.variables))

    def _odds(self, structure: ProblemStructure, is_final: bool) -> float:
        """Return the number of local steps at the incumbent for each global one."""
        if structure.outputs.fit and not structure.discrete:  # This search is short, so it runs on.
            return inf
        if is_final or structure.outputs.fit:
            return FINAL_ODDS if is_final else ODDS
        floor = GAIN_FLOOR * sum(self.gains) or 1
        odds = ODDS * (DISCRETE_ODDS / ODDS) ** structure.discreteness
        return float(odds * (self.gains[1] + floor) / (self.gains[0] + floor))


def _is_early(known: int, variables: int, context: Context) -> bool:
    """Whether the Gaussian process should still have every turn, after so many evaluations."""
    budget, structure = known + context.left, context.structure
    if budget < MIN_BUDGET * variables or variables > MAX_LOCAL_VARIABLES:
        return True
    if structure.is_narrowed:  # A guess in a far too wide box has chosen the basin already.
        return False
    if structure.outputs.fit:  # A model of the residuals learns far more from each point.
        return False
    enough = START_SPENT * (variables + 4)
    if known < structure.discreteness * min(DISCRETE_START * budget, 2 * enough):
        return True
    is_urgent = context.left <= START_LEFT * (variables + 1)
    return known < min(START_FRACTION * budget, enough) and not is_urgent


def _neighbourhood(row: int, data: Dataset, structure: ProblemStructure) -> Neighbourhood:
    """In a fit, the rows that have only a sum of squares are left out."""
    subspace, residuals = local_subspace(data.positions[row], structure), None
    if (lacks := data.scores.lacks_series).any():
        row, data = int(np.count_nonzero(~lacks[:row])), data.take(~lacks)
    if (fit := structure.outputs.fit) and data.scores.simulated is not None:
        residuals = fit.residuals(data.scores.simulated)
    outputs = data.outputs(structure)
    return Neighbourhood.of(row, data.positions, outputs, data.scores.valid, subspace, residuals)


def _are_starts(data: Dataset, structure: ProblemStructure) -> Mask:
    box = structure.space.box
    is_isolated = data.isolation(structure) > BASIN * sqrt(box.dimensions)
    is_fine = structure.space.grid_spacing(box.upper) * MIN_GRID_VALUES <= box.width
    can_move = (_movable(data.positions, structure) & is_fine).any(axis=1)
    starts: Mask = data.eligible & ~data.tabu & is_isolated & can_move
    return starts & data.near_region(structure)


def local_subspace(position: Array, structure: ProblemStructure) -> Subspace:
    """Return the variables that a local search from this position moves."""
    return Subspace(structure, np.flatnonzero(_movable(position[np.newaxis], structure)))


def _movable(positions: Array, structure: ProblemStructure) -> Mask:
    """Mark the coordinates along which the objective may be smooth."""
    return structure.active(positions) & ~structure.is_switch
