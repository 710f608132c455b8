"""Measures the noise level of the outputs, from which finite differences take their length."""

from dataclasses import dataclass
from decimal import Decimal
from math import sqrt
from typing import Self

import numpy as np

from pso.algorithms.base import Context, Strategy
from pso.checkpoint import restartable
from pso.problem.evaluated import EvaluatedPoints
from pso.problem.scores import Scores
from pso.problem.subspace import Subspace
from pso.types import Array

# These set the length of the noise test's line, in widths of the search region.
FIRST_LENGTH, MAX_LENGTH, GROWTH = 1e-7, 0.02, 50.0
# The points on that line are unevenly spaced, so that a staircase cannot look straight.
OFFSETS = np.array([0, 1 / sqrt(17), 1 / sqrt(5), 1 / sqrt(2), 1])
# The rows of this matrix measure what no parabola through values at the offsets explains.
RESIDUALS = np.linalg.svd(np.vander(OFFSETS, 3))[0][:, 3:].T
MAX_NOISE = 0.004  # A line is long enough if the noise is this fraction of the change along it.
LAST_MAX_NOISE = 0.05  # the limit that replaces MAX_NOISE on the longest line
MAX_RETRIES = 3  # the most repeats of a test that had invalid points
MAX_PRINTED_DIGITS = 13  # A value with more digits has probably not been rounded.
ROUNDING_DEVIATION = 0.3  # the standard deviation of a uniform error, in units of the last digit
UNMEASURED_NOISE = 1e-6  # the relative noise level of six digits, assumed where no test has run
EPSILON = float(np.finfo(float).eps)
MIN_RANDOM_NOISE = 1e-6  # the least relative difference of two values that counts as random noise


def rounding_error(values: Array) -> float:
    """Return the deviation that the last digit of printed values implies, or 0 for other ones."""
    printed = [Decimal(repr(v)).normalize().as_tuple() for v in values[:8].tolist() if v]
    digits = max((len(each.digits) for each in printed), default=0)
    # A round number, such as an exact minimum of 1, is no sign of rounding.
    is_round_number = len(set(printed)) <= 1 and digits <= 2
    if is_round_number or digits > MAX_PRINTED_DIGITS:
        return 0.0
    return ROUNDING_DEVIATION * 10.0 ** min(int(each.exponent) for each in printed)


def shows_noise(first: Array, second: Array) -> bool:
    """Whether the outputs of two evaluations of one point differ by more than rounding would."""
    is_valid = np.isfinite(first).all() and np.isfinite(second).all()
    return bool(is_valid and not np.allclose(first / 2, second / 2, MIN_RANDOM_NOISE, 0))


def repeats_differ(rows: EvaluatedPoints) -> bool:
    """Whether some point has two valid evaluations among these rows that show noise."""
    rows = rows.valid()
    _, firsts, groups = np.unique(rows.points, axis=0, return_index=True, return_inverse=True)
    return shows_noise(rows.observations[firsts[groups.ravel()]], rows.observations)


@restartable
@dataclass
class NoiseTest(Strategy):
    """Measures how far the outputs stray from a parabola along a short line.

    That is their noise level, whether it comes from rounding or from chance (Moré and Wild, 2011).
    The line grows until the change along it stands out from the noise.
    """

    phase = "probe"

    position: Array
    origin: Array  # the objective and constraint values at `position`
    step: Array  # the step from `position` to the end of the line
    noise: Array  # the standard deviation of each output
    # The verdict is smooth or invalid, or else rough or flat if even the longest line is.
    surface: str = "invalid"
    retries: int = 0
    has_repeated: bool = False  # whether `position` has been evaluated again
    is_random: bool = False  # whether the repeat gave other outputs

    @classmethod
    def at(cls, position: Array, origin: Array, context: Context, length: float | Array) -> Self:
        """`length` is that of the first line, for all continuous variables or for each."""
        subspace = Subspace(context.structure, context.structure.reals)
        length = np.nan_to_num(length, nan=FIRST_LENGTH)  # An exact 0 on a plateau gives no length.
        step = np.maximum(length, 1e4 * subspace.float_spacing(position))
        test = cls(position[:0], position, origin, step, 0 * origin)
        test._propose(context)
        return test

    def tell(self, scores: Scores, context: Context) -> None:
        self.end()
        outputs = context.structure.objective_and_constraints(scores)
        line, repeats = np.split(outputs, [len(OFFSETS) - 1])
        self.is_random |= any(shows_noise(self.origin, repeat) for repeat in repeats)
        if not np.isfinite(line).all():
            self.retries += 1
            if self.retries <= MAX_RETRIES:
                self._propose(context)
            return
        is_last = self.step.max() * GROWTH > MAX_LENGTH
        max_noise = LAST_MAX_NOISE if is_last else MAX_NOISE
        self._classify(np.vstack([self.origin, line]), max_noise, context)
        if self.surface != "smooth" and not is_last:
            self.step = self.step * GROWTH
            self._propose(context)

    def _classify(self, outputs: Array, max_noise: float, context: Context) -> None:
        units = np.where(outputs.any(axis=0), np.abs(outputs).max(axis=0), 1)
        changes = outputs / units - outputs[0] / units
        noise = np.sqrt(np.square(RESIDUALS @ changes).mean(axis=0)).clip(EPSILON)
        ranges = np.ptp(changes, axis=0)
        if ranges[0]:  # A few rounded values may lie on a parabola by chance.
            noise[0] = max(noise[0], rounding_error(outputs[:, 0]) / units[0])
        # A constraint may be constant because it is clipped at 0, or depends on discrete variables.
        may_be_constant = (outputs[0] == 0) | bool(context.structure.discrete)
        may_be_constant[0] = False
        is_clear = (noise <= max_noise * ranges) | (may_be_constant & (ranges == 0))
        self.noise = noise * units
        self.surface = "smooth" if is_clear.all() else "rough" if ranges[0] else "flat"

    def _propose(self, context: Context) -> None:
        subspace = Subspace(context.structure, context.structure.reals)
        room, rng = subspace.room(self.position), context.rng
        step = self.step * rng.uniform(0.5, 1, len(self.step)) * rng.choice([-1, 1], len(self.step))
        step[(step < room.lower) | (step > room.upper)] *= -1
        self.x = subspace.moved(self.position, np.outer(OFFSETS[1:], step))
        if self.surface == "rough" and not self.has_repeated:
            # Only a second value of the same point tells chance from rounding.
            self.x, self.has_repeated = np.vstack([self.x, self.position]), True


@restartable
@dataclass(frozen=True)
class Noise:
    """The standard deviation of each output. The objective's may shrink with its value."""

    absolute: Array  # the noise level of each output
    relative: float  # the objective's noise level, as a fraction of its value
    rounding: float = 0.0  # the noise level that the last digit of the latest values implies

    @classmethod
    def measured_by(cls, test: NoiseTest) -> Self:
        """Assume significant digits, until a further test shows that the noise has not shrunk."""
        noise, value = test.noise[0], abs(test.origin[0])
        if noise > 0.01 * value:  # The value is about zero, so the noise cannot be its last digit.
            return cls(test.noise, EPSILON)
        return cls(np.append(0, test.noise[1:]), noise / value)

    def at(self, outputs: Array) -> Array:
        """Return the noise level of each output, at a point that has these outputs."""
        levels = self.absolute.copy()
        levels[0] = max(levels[0], self.relative * abs(outputs[0]), self.rounding)
        return levels
