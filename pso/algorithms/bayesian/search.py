"""Bayesian optimization, in turns with a trust-region method that finishes what it finds.

The Gaussian process is good at finding a basin, and slow to converge in it. The trust-region method
is the opposite. Both are fitted to the same evaluations, whichever of them proposed a point.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import HISTORY, Context, Proposal
from pso.algorithms.bayesian import candidates
from pso.algorithms.bayesian.dataset import Dataset
from pso.algorithms.bayesian.kernel import Features
from pso.algorithms.bayesian.refinement import Refinement
from pso.algorithms.bayesian.surrogate import Fits, Surrogate
from pso.algorithms.local.noise import shows_noise
from pso.algorithms.open_batch import OpenBatch
from pso.algorithms.region import Region, ScaleSearch, focused
from pso.algorithms.sampling import exploring, is_plateau, latin_hypercube
from pso.checkpoint import restartable
from pso.problem import penalties, ranking
from pso.problem.interruption import check_in
from pso.problem.scores import Scores
from pso.types import Array, Mask

# In many variables, nearly all of a box is far from its middle, and points there predict little
# about each other. So the first sample spans only √(SPREAD / variables) of each range.
SPREAD = 1.5
MIN_SAMPLED_STEPS = 4  # the fewest values of a discrete variable that the first sample spans
FIRST_SPREAD = 0.1  # The exact middle is often a singular point, or a test function's optimum.
PARENTS, PARENT_SPACING = 5, 0.1  # Candidates lie near this many good points, this far apart.
REGION_PATIENCE = 3  # A region widens this many proposals after its best basin is done.
MAX_ESTIMATES = 32  # the most points that a noisy run is advised to repeat
MAX_BELIEVED = 64  # the most pending points at which the model takes its mean as the value
SAME_POINT = 1e-9  # Positions this close, in box widths, differ only by rounding.
MAX_STEP_AGE = 3  # After this many other values, a further local step may join the pending one.


@restartable
@dataclass
class BayesianSearch:
    """Proposes points whenever it is asked, and observes their scores in any order."""

    sample: Array  # the positions of the first sample that have not been proposed yet
    awaited: int  # how many more values a guess must be compared with before its scale is measured
    data: Dataset
    refinement: Refinement | None  # This is None for a front, and for a noisy objective.
    fits: Fits = field(default_factory=Fits)
    estimated_best: Array | None = None  # the best positions under noise, by the latest model
    scale_search: ScaleSearch | None = None
    scale_steps: OpenBatch = field(default_factory=OpenBatch)
    region: Region | None = None  # This is None unless the box is far too wide for the guess.
    idle_steps: int = 0  # the proposals observed since the region's best basin was done
    step_age: int | None = None  # the values that have arrived since the pending local step
    has_repeated: bool = False  # whether the incumbent was evaluated again, to test for noise
    found_noise: bool = False

    @classmethod
    def begin(cls, sample_size: int, awaited: int, context: Context) -> Self:
        structure = context.structure
        sample = structure.inside(_first_sample(sample_size, context), context.rng)
        if context.parallel:  # The run sends the initial points itself, ahead of the sample.
            sample = sample[len(structure.guesses) :]
        refines = context.objectives == 1 and not structure.noisy
        return cls(sample, awaited, Dataset.empty(context), Refinement() if refines else None)

    def propose(self, size: int, pending: Sequence[Proposal], context: Context) -> Proposal:
        """Return at least `size` positions. The source is that of the first ones."""
        if len(self.sample):
            count = 1 if context.parallel else len(self.sample)
            positions, self.sample = np.split(self.sample, [count])
            return Proposal(positions.copy(), "sample", "sample")
        context, data = self._focused(context), self.data.without_penalties()
        # A discarded point stays pending for ever, so that its neighbours are not proposed instead.
        taken = np.vstack([_discarded(context), *(each.positions for each in pending)])
        with np.errstate(all="ignore"):
            proposal = (
                self._scale_steps(context)
                or self._exploration(size, data, context)
                or self._repeat(context)
                or self._local_step(data, taken, context)
                or Proposal(taken[:0], "gp", "gp")
            )
            taken = np.vstack([taken[-MAX_BELIEVED:], proposal.positions])
            missing = max(size - len(proposal.positions), 0)
            steps = islice(self._global_steps(data, taken, context), missing)
            proposal.positions = np.vstack([proposal.positions, *steps])
        return proposal

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        x = proposal.positions
        if proposal.source == "repeat":
            self._notice_noise(x[:1], scores, context)
        # A noisy run cuts its last batch short, and scores the points that it left out as invalid.
        is_cut = context.structure.noisy and not context.left and len(context.incumbent)
        rows = scores.valid if is_cut else scores.valid | ~_are_discarded(x, context)
        self.data = self.data.extended(x[rows], scores.take(rows), self._focused(context).structure)
        self.awaited = max(self.awaited - len(x), 0)
        if proposal.phase == HISTORY:  # Each row stands for a point of the first sample.
            self.sample = self.sample[len(x) :]
        if self.step_age is not None:
            self.step_age += 1
        with np.errstate(all="ignore"):
            if proposal.source == "local_step":
                self._end_local_step(proposal, scores.take(slice(1)), context)
            elif proposal.source == "scale_search":
                self.scale_steps.add(proposal, scores)
            self._update_region(proposal, context)

    def estimate_best(self, context: Context) -> Array | None:
        """Return the positions that a model of all values of a noisy objective rates best."""
        if (data := self.data.without_penalties()).scores.valid.any():
            with np.errstate(all="ignore"):
                self._fit(data, self._focused(context))
        return self.estimated_best

    def _focused(self, context: Context) -> Context:
        if self.found_noise:
            context = replace(context, structure=replace(context.structure, noisy=True))
        return focused(context, self.region)

    def _scale_steps(self, context: Context) -> Proposal | None:
        if not (scale := self.scale_search):
            return None
        return self.scale_steps.propose(scale.x, "probe", "scale_search", context)

    def _exploration(self, size: int, data: Dataset, context: Context) -> Proposal | None:
        """Sample at random while there is no value yet, or the values form a plateau."""
        structure = context.structure
        if len(data) and (
            structure.noisy or not len(structure.reals) or not is_plateau(data.scores)
        ):
            return None
        return Proposal(exploring(size, context), "sample", "sample")

    def _repeat(self, context: Context) -> Proposal | None:
        """Propose the incumbent once, if local steps fail so often that noise may be the cause."""
        if self.has_repeated or not (self.refinement and self.refinement.is_stalled):
            return None
        self.has_repeated = True
        return Proposal(context.incumbent, "probe", "repeat")

    def _notice_noise(self, repeat: Array, scores: Scores, context: Context) -> None:
        """If the repeat gave other outputs, search from now on as if noise had been declared."""
        structure, data = context.structure, self.data
        rows = np.flatnonzero((data.positions == structure.snapped(repeat)).all(axis=1))
        outputs = structure.objective_and_constraints(scores)[0]
        if any(shows_noise(first, outputs) for first in data.outputs(structure)[rows]):
            self.found_noise, self.refinement = True, None

    def _local_step(self, data: Dataset, pending: Array, context: Context) -> Proposal | None:
        """Propose one trust-region step at a time, but do not wait long for a slow evaluation."""
        refinement, scale = self.refinement, self.scale_search
        is_waiting = self.step_age is not None and self.step_age < MAX_STEP_AGE
        if not refinement or is_waiting or (scale and not scale.ended):
            return None
        if context.parallel > 2:  # The other slots give the Gaussian process its turns.
            refinement.global_steps_due = 0
        position = refinement.propose(data, context)
        if position is None or refinement.is_near(position, pending, context.structure):
            return None
        assert refinement.region
        self.step_age, note = 0, [refinement.searches, refinement.region.trial]
        return Proposal(position[np.newaxis], "trust_region", "local_step", note)

    def _end_local_step(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        refinement, (number, trial), self.step_age = self.refinement, proposal.note, None
        if refinement and refinement.region and number == refinement.searches:
            refinement.region.trial = trial
            scores = penalties.invalidated(scores, self.data.thresholds)
            refinement.update(proposal.positions[0], scores, self._focused(context).structure)

    def _update_region(self, last: Proposal, context: Context) -> None:
        if not (scale := self.scale_search):
            is_sampled = last.phase == "sample" and not self.awaited
            if is_sampled and self.refinement and not is_plateau(self.data.scores):
                self.scale_search = ScaleSearch.at_guess(context)
        elif scale.ended:
            self._move_region(context)
        elif batch := self.scale_steps.close(len(scale.x)):
            scale.tell(batch[1], context)
            self.region = scale.region

    def _move_region(self, context: Context) -> None:
        if not (self.refinement and self.region):
            return
        if self.data.tabu[ranking.best(self.data.scores)]:
            # The incumbent's basin is done, so other ones are sought further and further away.
            self.idle_steps += 1
            if self.idle_steps > REGION_PATIENCE:
                self.idle_steps, self.region = 0, self.region.widened(context)
        elif not self.region.holds(context.incumbent[0]):
            self.region = self.region.following(context)

    def _global_steps(self, data: Dataset, pending: Array, context: Context) -> Iterator[Array]:
        """Yield the positions of the highest expected gain, each given those before it."""
        structure, surrogate = context.structure, None
        while True:
            check_in()
            pending = structure.snapped(pending)
            known = data.positions[: 0 if structure.noisy else None]
            taken = np.vstack([known, _discarded(context), pending])
            first = candidates.first_round(self._parents(data, context), context)
            if not (new := first[candidates.are_new(first, taken)]).size:
                position = context.box.sample(1, context.rng)[0]
            elif not data.scores.valid.any():
                position = new[0]
            else:
                surrogate = surrogate or self._fit(data, context)
                position = candidates.maximize(
                    surrogate.believing(pending).log_gain, new, taken, context
                )
            yield position
            pending = np.vstack([pending, position])

    def _fit(self, data: Dataset, context: Context) -> Surrogate:
        structure = context.structure
        # The steps of a local search lie too close together to say anything about the whole box.
        is_clustered = bool(self.refinement and len(structure.reals))
        surrogate = Surrogate.fit(data.subset(structure, spaced=is_clustered), self.fits, structure)
        if structure.noisy:
            valid = data.positions[data.scores.valid]
            valid = valid[candidates.are_new(valid, valid[:0])]
            self.estimated_best = valid[surrogate.best_rows(valid, MAX_ESTIMATES)]
        return surrogate

    def _parents(self, data: Dataset, context: Context) -> Array:
        """Return the positions near which better ones are most likely."""
        if context.objectives > 1 and len(context.incumbent):
            return context.incumbent
        if self.estimated_best is not None:
            return self.estimated_best[:PARENTS]
        order = ranking.order(data.scores)
        if len(context.incumbent):
            is_apart = data.isolation(context.structure) > PARENT_SPACING
            order = order[(is_apart & data.near_region(context.structure))[order]]
        return data.positions[np.append(order[0], order[:PARENTS])]


def _discarded(context: Context) -> Array:
    given = context.discarded
    return context.incumbent[:0] if given is None else context.structure.snapped(given)


def _are_discarded(positions: Array, context: Context) -> Mask:
    """Mark the positions whose invalid score says nothing about the objective."""
    structure = context.structure
    if context.discarded is None:
        return np.zeros(len(positions), bool)
    features = Features.of(structure.snapped(positions), structure)
    squares = features.squared_distances(Features.of(_discarded(context), structure))
    is_discarded: Mask = squares.min(axis=1) < SAME_POINT**2
    return is_discarded


def _first_sample(size: int, context: Context) -> Array:
    """Return a Latin hypercube around the middle of the box, which its first point is near."""
    box, is_switch = context.box, context.structure.is_switch
    middle = box.at(np.full(box.dimensions, 0.5))
    x = latin_hypercube(size, 0, box, context.rng)[0]
    if context.objectives > 1:  # A front reaches far, and this sample sets its reference point.
        return x
    steps = MIN_SAMPLED_STEPS * context.structure.space.grid_spacing(middle) / box.width
    spread = np.where(is_switch, 1, steps.clip(sqrt(SPREAD / box.dimensions)).clip(max=1))
    spreads = np.vstack([np.where(is_switch, 1, FIRST_SPREAD), *[spread] * (size - 1)])
    positions: Array = middle + spreads * (x - middle)
    return positions.clip(box.lower, box.upper)
