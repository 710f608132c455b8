"""The search region: the part of a far too wide box that lies around the user's guess.

Samples are drawn from it, and steps are measured in its widths. A local search may leave it.
"""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.checkpoint import restartable
from pso.problem.scores import Scores
from pso.problem.space import Box
from pso.problem.structure import ProblemStructure
from pso.problem.subspace import Subspace
from pso.types import Array, Indices

# All lengths are in box widths, for each variable.
NEAR_GUESS = 0.05  # A point this close to an initial point counts as the guess.
WIDE_SPREAD = 0.25
TINY = 0.01  # In a fit, only a guess that is smaller than this shows that the box is too wide.
FIRST_LENGTH = 0.02  # If a step this long is of use, the box is not too wide.
MIN_SHRINKAGE, MAX_SHRINKAGE = 6.0, 1000.0  # the limits on how many times shorter each round is
RADIUS_PER_LENGTH = 1.5
# A variable's step grows until it changes the value by this fraction of what all variables do.
MIN_EFFECT, MAX_GROWTH = 0.003, 1000.0
MARGIN = 1.5  # The region reaches this many times as far as the incumbent lies from the guess.
MAX_SINGLE_STEPS = 200  # With more variables, all of them share one length.
SPAN = 3.0  # a resized region's radius, in distances from the guess to a coarse search's result
MAX_RESIZING = 10.0
SAME_POINT = 0.005  # the distance within which two points count as one, in region widths
MIN_WIDENING = 4.0  # the least factor by which a region grows if nothing better is found in it


@restartable
@dataclass(frozen=True)
class Region:
    """A box that follows the incumbent, and widens when a search finds nothing better in it."""

    guess: Array
    least_radius: Array  # each variable's radius as it was measured, or as it was widened since
    lower: Array
    upper: Array
    # The value hardly changed across the box, so the guess may only lie near a local minimum.
    is_tentative: bool = False

    @property
    def box(self) -> Box:
        return Box(self.lower, self.upper)

    @classmethod
    def around(cls, guess: Array, least_radius: Array, context: Context) -> Self:
        """Centre the region on the incumbent, and let it grow with the distance from the guess."""
        (centre,), box = context.incumbent, context.box
        reach = MARGIN * np.abs(centre - guess) / box.width
        growth = max(np.median((reach / least_radius)[context.structure.fine]), 1)
        radius = box.width * np.maximum(growth * least_radius, reach).clip(max=1)
        radius = np.maximum(radius, 2 * context.structure.space.grid_spacing(centre))
        radius = np.maximum(radius, 1000 * np.spacing(np.abs(centre)))
        radius = radius if box.periodic is None else np.where(box.periodic, box.width, radius)
        lower, upper = np.clip([centre - radius, centre + radius], box.lower, box.upper)
        return cls(guess, least_radius, lower, upper)

    def holds(self, position: Array) -> bool:
        return bool(((self.lower <= position) & (position <= self.upper)).all())

    def following(self, context: Context) -> Self:
        moved = self.around(self.guess, self.least_radius, context)
        return replace(self, lower=moved.lower, upper=moved.upper)

    def spanning(self, position: Array, structure: ProblemStructure) -> Self:
        """Resize the region, given the best position that a coarse search of it has found."""
        offsets = np.abs(position - (self.lower + self.upper) / 2) / self.box.width
        if offsets[structure.fine].max() < SAME_POINT:  # The region has shown no other basin.
            return replace(self, least_radius=MAX_RESIZING * self.least_radius)
        moves = (position - self.guess) / structure.space.box.width / self.least_radius
        factor = SPAN * float(np.sqrt(np.square(moves[structure.fine]).mean()))
        return replace(self, least_radius=max(factor, 1 / MAX_RESIZING) * self.least_radius)

    def widened(self, context: Context) -> Self | None:
        """Go about halfway to the whole box, in the logarithm. Return None on reaching it."""
        radius = self.box.width / context.box.width / 2
        radius = np.maximum(MIN_WIDENING * radius, np.sqrt(radius) / 2)
        if self.is_tentative or radius.min() >= 0.25:
            return None
        return self.around(self.guess, radius, context)


def focused(context: Context, region: Region | None) -> Context:
    """Return a context that samples from the region and measures steps by it, if there is one."""
    return replace(context, structure=context.structure.within(region.box)) if region else context


@restartable
@dataclass
class ScaleSearch(Strategy):
    """Measures the region around a guess, from coarse steps to fine ones.

    Pairs of opposite steps shrink until one of them is no worse than the guess. Then the step of
    each variable that has had no effect grows on its own, as the bounds may differ in how wide
    they are.
    """

    phase = "probe"

    guess: Array
    value: float  # the objective value at the guess
    length: float  # the step length of the pending pair
    too_long: float = 1.0  # the shortest length at which both steps were worse
    short_enough: float = 0.0  # the longest length at which some step was no worse
    effect: float = 0.0  # how much the value changed at the length `short_enough`
    is_steep: bool = False  # whether the first step changed the value by more than its size
    lengths: Array | None = None  # each variable's own step length, once the pairs are done
    growing: Indices | None = None  # the variables whose steps are pending
    region: Region | None = None  # the result, which is None if the box is not too wide

    @classmethod
    def at_guess(cls, context: Context) -> Self | None:
        """Return None unless the incumbent is an initial point, or lies near one."""
        guesses, fine = context.structure.guesses, context.structure.fine
        if not (len(context.incumbent) and len(guesses) and len(fine)):
            return None
        distances = (np.abs(guesses - context.incumbent) / context.box.width)[:, fine].max(axis=1)
        # Initial points that are spread over the box show that it is not too wide.
        spread = np.median((np.ptp(guesses, axis=0) / context.box.width)[fine])
        if distances.min() > NEAR_GUESS or (len(guesses) > 2 and spread > WIDE_SPREAD):
            return None
        if context.structure.outputs.fit and not is_tiny(context.incumbent[0], context.structure):
            return None  # The trust region of a fit soon finds a scale that is not far off.
        value = context.incumbent_scores.value.item()
        search = cls(context.incumbent[:0], context.incumbent[0], value, FIRST_LENGTH)
        search._propose_pair(context)
        return search

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        with np.errstate(all="ignore"):
            changes = scores.value / 2 - self.value / 2
            if self.growing is None:
                self._take_pair(changes, context)
            else:
                self._take_single_steps(changes, context)

    def _take_pair(self, changes: Array, context: Context) -> None:
        if self.length == FIRST_LENGTH:
            self.is_steep = bool(2 * changes.max() > abs(self.value))
        if changes.min() <= 0:
            self.short_enough = self.length
            self.effect = float(np.abs(changes[np.isfinite(changes)]).max())
        else:
            self.too_long = self.length
        only_ties = not self.is_steep and context.incumbent_scores.value[0] == self.value
        if self.short_enough == FIRST_LENGTH or (self.short_enough and only_ties):
            return  # The box is not too wide, or the guess is a local minimum.
        if self.too_long <= 1.01 * MIN_SHRINKAGE * self.short_enough:
            self.lengths = np.ones(context.box.dimensions)
            self.lengths[context.structure.fine] = self.short_enough
            self._propose_single_steps(context.structure.fine, context)
            return
        if self.short_enough:
            self.length = sqrt(self.short_enough * self.too_long)
        else:
            # The parabola through the three points has its vertex at this fraction of the length.
            vertex = abs(changes[0] - changes[1]) / (2 * changes.sum())
            shrinkage = 0.1 / vertex if vertex > 0 else 0
            self.length /= float(np.clip(shrinkage, MIN_SHRINKAGE, MAX_SHRINKAGE))
        self._propose_pair(context)

    def _take_single_steps(self, changes: Array, context: Context) -> None:
        assert self.lengths is not None
        assert self.growing is not None
        wanted = self.effect / sqrt(len(context.structure.fine))
        is_weak = np.abs(changes) < MIN_EFFECT * wanted
        weak, growth = self.growing[is_weak], (wanted / np.abs(changes[is_weak])) ** 0.75
        self.lengths[weak] *= growth.clip(max=MAX_GROWTH)
        self._propose_single_steps(weak[self.lengths[weak] < FIRST_LENGTH], context)

    def _propose_pair(self, context: Context) -> None:
        """Propose nothing once the steps are too short to tell from the guess."""
        subspace = _fine_subspace(context.structure)
        step = self.length * context.rng.choice([-1, 1], len(subspace.variables))
        x = self._inward(np.array([step, -step]), subspace)
        if self.length > max(1e-30, 1000 * subspace.float_spacing(self.guess).min()):
            self.x = x if (x != self.guess).any(axis=1).all() else x[:0]

    def _propose_single_steps(self, variables: Indices, context: Context) -> None:
        assert self.lengths is not None
        self.growing, fine = variables, context.structure.fine
        if len(variables) and 1 < len(fine) <= MAX_SINGLE_STEPS:
            steps = (variables[:, np.newaxis] == fine) * self.lengths[fine]
            self.x = self._inward(steps, _fine_subspace(context.structure))
        else:
            radius = RADIUS_PER_LENGTH * sqrt(len(fine)) * self.lengths
            region = Region.around(self.guess, radius, context)
            self.region = replace(region, is_tentative=not self.is_steep)

    def _inward(self, steps: Array, subspace: Subspace) -> Array:
        """Take the steps, but reverse each variable that would cross a bound."""
        room = subspace.room(self.guess)
        crosses = (steps < room.lower) | (steps > room.upper)
        return subspace.moved(self.guess, np.where(crosses, -steps, steps))


def is_tiny(position: Array, structure: ProblemStructure) -> bool:
    """Whether some variable is far smaller than its range. One that is 0 counts as 1."""
    sizes = structure.space.magnitudes(position)[structure.fine]
    return bool(
        (np.where(sizes, sizes, 1) < TINY * structure.space.box.width[structure.fine]).any()
    )


def _fine_subspace(structure: ProblemStructure) -> Subspace:
    return Subspace(structure, structure.fine)
