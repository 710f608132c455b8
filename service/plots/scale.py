"""Scales, which place values from 0 to 1 along an axis, and choose ticks that fit its length.

Matplotlib's own scales overflow near the ends of a float's range, and its logarithm drops an exact
0, which is just the value that a good run reaches. Its locators choose the ticks all the same, on
a range that has been brought near 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from pso.types import Array
from service.titles import shortened_apart

PIXELS_PER_CHARACTER = 7.5
MARGIN = 0.04  # An axis reaches this far beyond 0 and 1.
_MAX_TICKS, _MIN_GAP_PIXELS, _ROW_PIXELS = 8, 12, 18
_LINE_PIXELS, _MAX_NAME_CHARACTERS = 11, 14
_OFFSET_BELOW = Decimal("1e-4")  # A range this narrow, for its values, is measured from an offset.
_GAP = 0.16  # the part of an axis that is set apart for values that have no place on it


class Tick(NamedTuple):
    position: float
    text: str
    is_turned: bool = False  # whether the text runs upwards, on a horizontal axis


class Scale(ABC):
    @abstractmethod
    def transform(self, values: ArrayLike) -> Array:
        """Return the positions. A value that has no place gets NaN."""

    @abstractmethod
    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        """Return ticks whose texts do not overlap on an axis of this length."""

    def label(self, name: str) -> str:
        return name


class _NumberScale(Scale):
    _offset = Decimal(0)

    @abstractmethod
    def _round_values(self, intervals: int) -> list[Decimal]:
        """Return values that divide the range into about this many parts."""

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        ticks: list[Tick] = []
        for intervals in range(_MAX_TICKS - 1, 0, -1):
            values = self._round_values(intervals)
            placed = zip(self.transform(list(map(float, values))).tolist(), values, strict=True)
            inside = {at: x - self._offset for at, x in placed if -MARGIN <= at <= 1 + MARGIN}
            ticks = list(map(Tick, inside, _in_one_notation(list(inside.values())))) or ticks
            if ticks and _fit(ticks, pixels, horizontal):
                return ticks
        return ticks[:1]


class Linear(_NumberScale):
    def __init__(self, low: float, high: float, *, whole: bool = False) -> None:
        self._ends, self._whole = (Decimal(repr(float(low))), Decimal(repr(float(high)))), whole
        # Dividing by a power of two is exact, and keeps differences from overflowing.
        self._exponent = -np.frexp(max(abs(low), abs(high)))[1]
        self._low, self._high = np.ldexp([float(low), float(high)], self._exponent)
        first, last = self._ends
        if 0 < last - first < _OFFSET_BELOW * abs(first):
            unit = Decimal(1).scaleb((last - first).adjusted() + 1)
            self._offset = round(first / unit) * unit

    def transform(self, values: ArrayLike) -> Array:
        scaled = np.ldexp(np.where(np.isfinite(values), values, np.nan), self._exponent)
        if self._low == self._high:
            return np.where(np.isnan(scaled), np.nan, 0.5)
        positions: Array = (scaled - self._low) / (self._high - self._low)
        return positions

    def label(self, name: str) -> str:
        if not self._offset:
            return name
        (offset,) = _in_one_notation([abs(self._offset)], max_digits=16)
        return f"{name} {'−' if self._offset > 0 else '+'} {offset}"

    def _round_values(self, intervals: int) -> list[Decimal]:
        low, high = self._ends
        if low == high:
            return [Decimal(f"{low:.6g}")]
        values = _multiples(low - self._offset, high - self._offset, intervals)
        return [self._offset + x for x in values if not self._whole or x == int(x)]


class Logarithmic(_NumberScale):
    def __init__(self, low: float, high: float, *, with_zero: bool = False) -> None:
        self._low, self._high = np.log10([low, high])
        # 0 is drawn a little below the smallest positive value.
        self._start = self._low - with_zero * (self._high - self._low) / 5
        self._zero = [Decimal(0)] * with_zero

    def transform(self, values: ArrayLike) -> Array:
        values = np.asarray(values, float)
        powers = np.log10(np.where((values > 0) & np.isfinite(values), values, np.nan))
        positions: Array = (powers - self._start) / (self._high - self._start)
        return np.where(values == 0, 0, positions) if self._zero else positions

    def label(self, name: str) -> str:
        return f"{name[:-1]}, log scale)" if name.endswith("mize)") else f"{name} (log scale)"

    def _round_values(self, intervals: int) -> list[Decimal]:
        low, high = Decimal(self._low), Decimal(self._high)
        if high - low < 1:
            return _multiples(10**low, 10**high, intervals)
        if (per_decade := intervals / (high - low)) >= 2:
            locator = LogLocator(subs=(1, 2, 5) if per_decade >= 3 else (1, 3))
            ends = (10 ** float(power - int(low)) for power in (low, high))
            values = [Decimal(f"{x:.0e}").scaleb(int(low)) for x in locator.tick_values(*ends)]
        else:
            values = [10**power for power in _multiples(low, high, intervals) if not power % 1]
        lowest = 10 ** (low - Decimal(MARGIN) * (high - low))
        return self._zero + [value for value in values if value >= lowest]


class Categories(Scale):
    """Its values are the indices of the names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def transform(self, values: ArrayLike) -> Array:
        return np.array(np.add(values, 0.5) / len(self._names))

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        """Names that do not fit side by side are turned. Some are skipped only if that fails."""
        room = pixels / len(self._names)
        names = shortened_apart(self._names, _MAX_NAME_CHARACTERS)
        is_turned = horizontal and max(map(len, names)) * PIXELS_PER_CHARACTER + 4 > room
        step = ceil(_LINE_PIXELS / room) if is_turned or not horizontal else 1
        indices = range(0, len(names), step)
        return [Tick(self.transform(i).item(), names[i], is_turned) for i in indices]


class WithGap(Scale):
    """Adds a named place at one end of a scale, for NaN."""

    def __init__(self, scale: Scale, name: str, *, at_end: bool) -> None:
        self._scale, self._name, self._at_end = scale, name, at_end

    def transform(self, values: ArrayLike) -> Array:
        return np.where(
            np.isnan(values), self._at_end, self._squeezed(self._scale.transform(values))
        )

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        inner = self._scale.ticks((1 - _GAP) * pixels, horizontal=horizontal)
        ticks = [x._replace(position=self._squeezed(np.array(x.position)).item()) for x in inner]
        gap = Tick(float(self._at_end), self._name)
        clear = [tick for tick in ticks if _fit(sorted([tick, gap]), pixels, horizontal, 0.5)]
        if horizontal and isinstance(self._scale, Categories):  # No choice may lose its name.
            is_turned = len(clear) < len(ticks) or ticks[0].is_turned
            return sorted(tick._replace(is_turned=is_turned) for tick in [*ticks, gap])
        return sorted([*clear, gap])

    def label(self, name: str) -> str:
        return self._scale.label(name)

    def _squeezed(self, positions: Array) -> Array:
        return (1 - _GAP) * positions + _GAP * (not self._at_end)


def along(positions: Array | float, length: float) -> Array:
    """Return how far these positions lie along an axis of this length, margins included."""
    return np.array(np.add(positions, MARGIN) / (1 + 2 * MARGIN) * length)


def scale_for(series: Iterable[Array], *, linear: bool = False) -> Scale:
    """The scale is logarithmic if no value is negative and they span more than a factor of ten."""
    values = np.concatenate([np.empty(0), *series])
    if not len(values := values[np.isfinite(values)]):
        return Linear(0, 1)
    low, high = values.min(), values.max()
    if not linear and low >= 0 and (least := values[values > 0].min(initial=high)) < high / 10:
        return Logarithmic(least, high, with_zero=bool(low == 0))
    return Linear(low, high)


def _multiples(low: Decimal, high: Decimal, intervals: int) -> list[Decimal]:
    """Return the multiples of a round step that cover a range."""
    power = (high - low).adjusted()
    locator = MaxNLocator(intervals, steps=[1, 2, 5, 10], min_n_ticks=1)
    values = locator.tick_values(float(low.scaleb(-power)), float(high.scaleb(-power)))
    return [Decimal(f"{value:.2f}").scaleb(power) for value in values]


def _in_one_notation(values: list[Decimal], max_digits: int = 7) -> list[str]:
    values = [value.normalize() + 0 if value else Decimal(0) for value in values]
    if all(-4 <= value.adjusted() < max_digits for value in values):
        return [f"{value:,f}" for value in values]
    return [f"{value.normalize():e}".replace("e+", "e") if value else "0" for value in values]


def _fit(ticks: Sequence[Tick], pixels: float, horizontal: bool, slack: float = 1) -> bool:
    def needed(a: Tick, b: Tick) -> float:
        size = len(a.text + b.text) / 2 * PIXELS_PER_CHARACTER if horizontal else _ROW_PIXELS
        return size + slack * _MIN_GAP_PIXELS

    return all((b.position - a.position) * pixels >= needed(a, b) for a, b in pairwise(ticks))
