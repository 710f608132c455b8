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

from pso.algorithms.base import HISTORY, Context, MemoryBound, Proposal, Status
from pso.algorithms.bayesian import candidates, contenders
from pso.algorithms.bayesian.dataset import MAX_KEYS, Dataset, are_new, capacity, keys_of
from pso.algorithms.bayesian.kernel import Features
from pso.algorithms.bayesian.refinement import MAX_LOCAL_VARIABLES, Refinement, local_subspace
from pso.algorithms.bayesian.surrogate import Fits, Surrogate
from pso.algorithms.local.gauss_newton import first_positions
from pso.algorithms.local.noise import shows_noise
from pso.algorithms.open_batch import OpenBatch
from pso.algorithms.region import Region, ScaleSearch, focused, is_tiny
from pso.algorithms.sampling import exploring, is_plateau, latin_hypercube, mutated
from pso.checkpoint import restartable
from pso.problem import penalties, ranking
from pso.problem.interruption import check_in
from pso.problem.scores import Scores
from pso.problem.structure import ProblemStructure
from pso.types import Array, Mask

# In many variables, nearly all of a box is far from its middle, and points there predict little
# about each other. So the first sample spans only √(SPREAD / variables) of each range.
SPREAD = 1.5
MIN_SAMPLED_STEPS = 4  # the fewest values of a discrete variable that the first sample spans
FIRST_SPREAD = 0.1  # The exact middle is often a singular point, or a test function's optimum.
PARENTS, PARENT_SPACING = 5, 0.1  # Candidates lie near this many good points, this far apart.
REGION_PATIENCE = 3  # A region widens this many proposals after its best basin is done.
MAX_ESTIMATES = 32  # the most points that a noisy run is advised to repeat
# Up to these sizes, the model chooses every point, at a cost that grows smoothly.
MAX_VARIABLES, MAX_BATCH_SIZE = 300, 256
MIN_VALUES = 4  # A parallel run samples until the first model can have this many values.
SAME_POINT = 1e-6  # Positions this close, in box widths, differ only by rounding.
MAX_STEP_AGE = 3  # After this many other values, a further local step may join the pending one.


@restartable
@dataclass
class BayesianSearch:
    """Proposes points whenever it is asked, and observes their scores in any order."""

    sample: Array  # the positions of the first sample that have not been proposed yet
    awaited: int  # how many more values a guess must be compared with before its scale is measured
    data: Dataset
    refinement: Refinement | None  # This is None for a front.
    fits: Fits = field(default_factory=Fits)
    estimated_best: Array | None = None  # the best positions under noise, by the latest model
    scale_search: ScaleSearch | None = None
    scale_steps: OpenBatch = field(default_factory=OpenBatch)
    region: Region | None = None  # This is None unless the box is far too wide for the guess.
    idle_steps: int = 0  # the proposals observed since the region's best basin was done
    step_age: int | None = None  # the values that have arrived since the pending local step
    has_repeated: bool = False  # whether the incumbent was evaluated again, to test for noise
    found_noise: bool = False

    @staticmethod
    def memory_bound(dimensions: int, points: int) -> MemoryBound:
        """`points` is the size of the first sample, or of a batch if that is larger."""
        held = capacity(dimensions)
        others = min(dimensions, MAX_LOCAL_VARIABLES) + 150  # the region, models and estimates
        rows = 2 * points + held + others
        return MemoryBound(points, rows * (dimensions + 4) + MAX_KEYS, per_output=held + points)

    @classmethod
    def begin(cls, sample_size: int, min_batch: int, context: Context) -> Self:
        structure = context.structure
        size = max(sample_size, min_batch, context.parallel and context.parallel + MIN_VALUES - 1)
        if structure.outputs.fit and len(structure.guesses):  # The local search begins at once.
            has_slots = max(min_batch, context.parallel) > 1
            sample = _around_guesses(structure) if has_slots else structure.guesses
            sample_size = len(sample)
        else:
            sample = structure.inside(_first_sample(size, context), context.rng)
        if structure.space.size > 2 * size and not structure.noisy:  # New points replace repeats.
            sample = sample[are_new(structure.snapped(sample), keys_of(sample[:0]))]
        if context.parallel:  # The run sends the initial points itself, ahead of the sample.
            sample = sample[len(structure.guesses) :]
        refinement = Refinement() if context.objectives == 1 else None
        return cls(sample, sample_size, Dataset.empty(context), refinement)

    @property
    def status(self) -> Status:
        return Status(
            fits_model=True,
            found_noise=self.found_noise,
            estimate_best=self.estimate_best,
            is_settled=self.is_settled,
        )

    def is_settled(self) -> bool:
        """Whether a fit's local search has reached the minimum of the best basin so far."""
        data = self.data.with_series_first()
        if not (self.refinement and data.eligible.any()):
            return False
        lowest = data.scores.value[ranking.best(data.scores)]
        return data.is_best_tabu or bool(np.isclose(self.refinement.settled_at, lowest, 1e-3, 0))

    @property
    def is_starting(self) -> bool:
        """Whether the first sample, or the search for the scale of a guess, is still under way."""
        is_measuring = self.scale_search and not self.scale_search.ended
        return bool(len(self.sample) or self.awaited or is_measuring)

    def propose(
        self, size: int, pending: Sequence[Proposal], context: Context, *, uses_models: bool = True
    ) -> Proposal:
        """Return at least `size` positions. The source is that of the first ones.

        Mutations of the best points fill what the models may not, or cannot afford to.
        """
        context, data = self._focused(context), self.data.without_penalties()
        # A discarded point stays pending for ever, so that its neighbours are not proposed instead.
        taken = np.vstack([_discarded(context), *(each.positions for each in pending)])
        with np.errstate(all="ignore"):
            proposal = (
                self._sample(context)
                or self._scale_steps(context)
                or self._exploration(size, data, context)
                or self._repeat(data, taken, context)
                or (self._local_step(data, taken, context) if uses_models else None)
                or Proposal(taken[:0], "gp" if uses_models else "sample", "gp")
            )
            if uses_models and context.structure.outputs.fit:
                self._add_supporting_steps(proposal, size, taken, context)
            if (missing := size - len(proposal.positions)) > 0:
                count = min(missing, MAX_BATCH_SIZE) if uses_models else 0
                taken = np.vstack([taken, proposal.positions])
                parents = self._parents(data, context)
                steps = self._global_steps(data, taken, parents, context)
                others = mutated(parents, missing - count, context)
                proposal.positions = np.vstack([proposal.positions, *islice(steps, count), others])
        return proposal

    def observe(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        x, earlier = proposal.positions, self.data.scores
        if proposal.source == "repeat":
            self._notice_noise(x[:1], scores, context)
        self.record(proposal, scores, context)
        self.awaited = max(self.awaited - len(x), 0)
        if proposal.phase == HISTORY:  # Each row stands for a point of the first sample.
            self.sample = self.sample[len(x) :]
        if self.step_age is not None:
            self.step_age += 1
        with np.errstate(all="ignore"):
            if self.refinement and proposal.source in ("gp", "local_step"):
                self.refinement.credit(scores, earlier, starts_local=proposal.source != "gp")
            if proposal.source == "local_step":
                self._end_local_step(proposal, scores.take(slice(1)), context)
            self._update_region(proposal, scores, context)

    def record(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        """Add the points to the data, whoever has proposed them."""
        x = proposal.positions
        # A noisy run cuts its last batch short, and scores the points that it left out as invalid.
        is_cut = context.structure.noisy and not context.left and len(context.incumbent)
        rows = scores.valid if is_cut else scores.valid | ~_are_discarded(x, context)
        self.data = self.data.extended(x[rows], scores.take(rows), self._focused(context).structure)

    def estimate_best(self, context: Context) -> Array | None:
        """Return the positions that a model of all values of a noisy objective rates best."""
        if not (data := self.data.without_penalties()).eligible.any():
            return None
        if self.region and len(context.incumbent):  # Other stages may have moved on since.
            self.region = self.region.following(context)
        with np.errstate(all="ignore"):
            self._fit(data, self._focused(context))
            if context.objectives > 1 or self.estimated_best is None:
                return self.estimated_best
            return contenders.ranked(self.estimated_best, data, context.structure)

    def _focused(self, context: Context) -> Context:
        if self.found_noise:
            context = replace(context, structure=replace(context.structure, noisy=True))
        return focused(context, self.region)

    def _sample(self, context: Context) -> Proposal | None:
        count = 1 if context.parallel else len(self.sample)
        positions, self.sample = np.split(self.sample, [count])
        return Proposal(positions.copy(), "sample", "sample") if len(positions) else None

    def _scale_steps(self, context: Context) -> Proposal | None:
        if not (scale := self.scale_search):
            return None
        return self.scale_steps.propose(scale.x, "probe", "scale_search", context)

    def _exploration(self, size: int, data: Dataset, context: Context) -> Proposal | None:
        """Sample at random while there is no value yet, or the values form a plateau."""
        structure = context.structure
        may_be_flat = len(structure.reals) and not structure.noisy
        has_only_constraints = data.has_outputs and not data.scores.valid.any()
        if has_only_constraints or (len(data) and not (may_be_flat and is_plateau(data.scores))):
            return None
        return Proposal(exploring(size, context), "sample", "sample")

    def _repeat(self, data: Dataset, pending: Array, context: Context) -> Proposal | None:
        """Under noise, measure the contenders again before the search ends.

        Otherwise propose the incumbent once, if local steps fail so often that noise may be why.
        """
        if context.structure.noisy:
            if self.estimated_best is None or not contenders.are_due(context):
                return None
            x = contenders.least_measured(self.estimated_best, data, pending, context.structure)
            return Proposal(x, "probe", "contender")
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
            self.found_noise = True

    def _local_step(self, data: Dataset, pending: Array, context: Context) -> Proposal | None:
        """Propose one trust-region step at a time, but do not wait long for a slow evaluation."""
        refinement, scale = self.refinement, self.scale_search
        is_waiting = self.step_age is not None and self.step_age < MAX_STEP_AGE
        if context.structure.outputs.fit:  # Each new point may change the step of its model.
            data, is_waiting = self.data.with_series_first(), False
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

    def _add_supporting_steps(
        self, proposal: Proposal, size: int, pending: Array, context: Context
    ) -> None:
        """Fill a proposal with points that a fit's local search will need next."""
        while self.refinement and len(proposal.positions) < size:
            taken = np.vstack([pending, proposal.positions])
            position = self.refinement.supporting_step(self.data, taken, context.structure)
            if position is None:
                return
            if not len(proposal.positions):
                proposal.phase = proposal.source = "trust_region"
            proposal.positions = np.vstack([proposal.positions, position])

    def _end_local_step(self, proposal: Proposal, scores: Scores, context: Context) -> None:
        refinement, (number, trial), self.step_age = self.refinement, proposal.note, None
        if refinement and refinement.region and number == refinement.searches:
            refinement.region.trial = trial
            if not context.structure.outputs.fit:  # Its neighbourhood finds the penalties.
                scores = penalties.invalidated(scores, self.data.thresholds)
            refinement.update(proposal.positions[0], scores, self._focused(context).structure)

    def _update_region(self, last: Proposal, scores: Scores, context: Context) -> None:
        if not (scale := self.scale_search):
            is_sampled = last.phase == "sample" and not self.awaited
            if is_sampled and self.refinement and not is_plateau(self.data.scores):
                self.scale_search = ScaleSearch.at_guess(context)
        elif scale.ended:
            self._move_region(context)
        elif last.source == "scale_search" and (
            batch := self.scale_steps.collect(last, scores, len(scale.x))
        ):
            scale.tell(batch[1], context)
            self.region = scale.region

    def _move_region(self, context: Context) -> None:
        if not (self.refinement and self.region):
            return
        if self.data.is_best_tabu:
            # The incumbent's basin is done, so other ones are sought further and further away.
            self.idle_steps += 1
            if self.idle_steps > REGION_PATIENCE:
                self.idle_steps, self.region = 0, self.region.widened(context)
        elif not self.region.holds(context.incumbent[0]):
            self.region = self.region.following(context)

    def _global_steps(
        self, data: Dataset, pending: Array, parents: Array, context: Context
    ) -> Iterator[Array]:
        """Yield the positions of the highest expected gain, each given those before it."""
        structure, surrogate = context.structure, None
        pending, is_converged = structure.snapped(pending), self.refinement and data.is_best_tabu
        while True:
            check_in()
            taken = np.append(data.keys[: 0 if structure.noisy else None], keys_of(pending))
            first = candidates.first_round(parents, context)
            if not (new := first[are_new(first, taken)]).size:
                position = context.box.sample(1, context.rng)[0]
            elif not data.has_outputs:
                position = new[0]
            else:
                surrogate = surrogate or self._fit(data, context)
                # Once the best basin is done, a margin of any size sends the search elsewhere.
                margin = context.rng.exponential() ** 2 if is_converged else 0
                believing = surrogate.believing(pending[-MAX_BATCH_SIZE:])
                position = candidates.maximize(
                    replace(believing, margin=margin), new, taken, context
                )
            yield position
            pending = np.vstack([pending, position])

    def _fit(self, data: Dataset, context: Context) -> Surrogate:
        structure = context.structure
        # The steps of a local search lie too close together to say anything about the whole box.
        is_clustered = bool(self.refinement and len(structure.reals) and not structure.noisy)
        surrogate = Surrogate.fit(data.subset(structure, spaced=is_clustered), self.fits, context)
        if structure.noisy and len(surrogate.objectives) and data.eligible.any():
            valid = data.positions[data.eligible]
            valid = valid[are_new(valid, data.keys[:0])]
            self.estimated_best = valid[surrogate.best_rows(valid, MAX_ESTIMATES)]
        return surrogate

    def _parents(self, data: Dataset, context: Context) -> Array:
        """Return the positions near which better ones are most likely."""
        if context.objectives > 1 and len(context.incumbent):
            return context.incumbent
        if self.estimated_best is not None:
            return self.estimated_best[:PARENTS]
        if not len(data):
            return context.structure.inside(context.box.sample(PARENTS, context.rng), context.rng)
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


def _around_guesses(structure: ProblemStructure) -> Array:
    """Return the initial positions. A single one gets the steps that a model needs around it."""
    guesses = structure.guesses
    subspace = local_subspace(guesses[0], structure)
    has_model = 0 < len(subspace.variables) <= MAX_LOCAL_VARIABLES
    if len(guesses) > 1 or is_tiny(guesses[0], structure) or not has_model:
        return guesses
    return np.vstack([guesses, first_positions(guesses[0], subspace)])


def _first_sample(size: int, context: Context) -> Array:
    """Return a Latin hypercube around the middle of the box, which its first point is near."""
    box, is_whole = context.box, context.structure.is_switch  # These have no middle to prefer.
    middle = box.at(np.full(box.dimensions, 0.5))
    x = latin_hypercube(size, 0, box, context.rng)[0]
    if context.objectives > 1:  # A front reaches far, and this sample sets its reference point.
        return x
    steps = MIN_SAMPLED_STEPS * context.structure.space.grid_spacing(middle) / box.width
    least = sqrt(SPREAD / box.dimensions) ** (1 - context.structure.discreteness)
    is_whole = is_whole if box.periodic is None else is_whole | box.periodic
    spread = np.where(is_whole, 1, steps.clip(least).clip(max=1))
    spreads = np.vstack([np.where(is_whole, 1, FIRST_SPREAD), *[spread] * (size - 1)])
    positions: Array = middle + spreads * (x - middle)
    return positions.clip(box.lower, box.upper)
