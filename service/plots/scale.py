"""Scales, which place values from 0 to 1 along an axis, and choose ticks that fit its length.

Matplotlib's own scales overflow near the ends of a float's range, and its logarithm drops an exact
0, which is just the value that a good run reaches.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import count, pairwise
from math import ceil, floor
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pso.types import Array
from service.plots.titles import shortened

PIXELS_PER_CHARACTER = 7.5
MARGIN = 0.04  # an axis reaches this far beyond 0 and 1
_MAX_TICKS, _MIN_GAP_PIXELS, _ROW_PIXELS = 8, 12, 18
_OFFSET_BELOW = Decimal("1e-4")  # a range this narrow, for its values, is measured from an offset
_DECADE_STEPS = 1, 2, 3, 5, 10, 20, 50, 100, 200, 300
_GAP = 0.16  # the part of an axis that is set apart for values that have no place on it


class Tick(NamedTuple):
    position: float
    text: str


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
    def _candidates(self) -> Iterator[list[Decimal]]:
        """Yield sets of round values, from many to few."""

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        ticks: list[Tick] = []
        for values in self._candidates():
            placed = zip(self.transform(list(map(float, values))).tolist(), values, strict=True)
            inside = {
                at: value - self._offset for at, value in placed if -MARGIN <= at <= 1 + MARGIN
            }
            if not inside:
                break
            ticks = list(map(Tick, inside, _in_one_notation(list(inside.values()))))
            if len(ticks) <= _MAX_TICKS and _fit(ticks, pixels, horizontal):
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

    def _candidates(self) -> Iterator[list[Decimal]]:
        low, high = self._ends
        if low == high:
            yield [Decimal(f"{low:.6g}")]
            return
        yield from _multiples(low, high, whole=self._whole)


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

    def _candidates(self) -> Iterator[list[Decimal]]:
        if self._high - self._low < 1:
            yield from _multiples(*(10 ** Decimal(each) for each in (self._low, self._high)))
            return
        powers = range(floor(self._low), ceil(self._high) + 1)
        lowest = 10 ** Decimal(self._low - MARGIN * (self._high - self._low))
        for digits, step in [((1, 2, 5), 1), ((1, 3), 1), *(((1,), n) for n in _DECADE_STEPS)]:
            values = (
                Decimal(d).scaleb(power) for power in powers if not power % step for d in digits
            )
            yield self._zero + [value for value in values if value >= lowest]


class Categories(Scale):
    """Its values are the indices of the names."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def transform(self, values: ArrayLike) -> Array:
        return np.array(np.add(values, 0.5) / len(self._names))

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        room = pixels / len(self._names)
        shortest = min(max(map(len, self._names)), 4) * PIXELS_PER_CHARACTER
        step = ceil((shortest + 4 if horizontal else _ROW_PIXELS) / room)
        limit = step * room - 4 if horizontal else 12 * PIXELS_PER_CHARACTER
        return [
            Tick(self.transform(i).item(), shortened(self._names[i], limit / PIXELS_PER_CHARACTER))
            for i in range(0, len(self._names), step)
        ]


class WithGap(Scale):
    """Adds a named place at one end of a scale, for NaN."""

    def __init__(self, scale: Scale, name: str, *, at_end: bool) -> None:
        self._scale, self._name, self._at_end = scale, name, at_end

    def transform(self, values: ArrayLike) -> Array:
        return np.where(
            np.isnan(values), self._at_end, self._squeezed(self._scale.transform(values))
        )

    def ticks(self, pixels: float, *, horizontal: bool) -> list[Tick]:
        gap = Tick(float(self._at_end), self._name)
        inner = self._scale.ticks((1 - _GAP) * pixels, horizontal=horizontal)
        ticks = (Tick(self._squeezed(np.array(at)).item(), text) for at, text in inner)
        clear = [tick for tick in ticks if _fit(sorted([tick, gap]), pixels, horizontal, 0.5)]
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


def _multiples(low: Decimal, high: Decimal, *, whole: bool = False) -> Iterator[list[Decimal]]:
    """Yield the multiples of ever larger round steps that cover a range, until one is left."""
    finest = (high - low).adjusted() - 1
    for power in count(max(finest, 0) if whole else finest):
        for digit in (1, 2, 5):
            step = Decimal(digit).scaleb(power)
            yield [k * step for k in range(floor(low / step), ceil(high / step) + 1)]
            if step > high - low:
                return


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
