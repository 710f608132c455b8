"""A linear or logarithmic axis that handles any finite value.

Matplotlib's own scales overflow near the ends of a float's range, and its logarithm drops an exact
0, which is just the value that a good run reaches.
"""

from collections.abc import Iterable, Sequence
from math import ceil, floor

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, Formatter, MaxNLocator
from numpy.typing import ArrayLike

from pso.types import Array

_TICKS = 6


class Scale(Formatter):
    """The scale is logarithmic if no value is negative and they span more than a factor of ten."""

    def __init__(self, series: Iterable[Array], *, linear: bool = False) -> None:
        values = np.concatenate([np.empty(0), *series])
        values = values[np.isfinite(values)]
        self._powers = np.log10(values[values > 0])
        spread = np.ptp(self._powers) if len(self._powers) else 0
        self.log = bool(not linear and spread > 1 and values.min() >= 0)
        # On a log scale, 0 is drawn a little below the smallest positive value.
        self._zero = self._powers.min() - spread / 6 if self.log and not values.all() else None
        largest = np.abs(values).max(initial=0)
        is_moderate = 1e-100 < (largest or 1) < 1e100
        self._unit = 1.0 if is_moderate else 10.0 ** max(floor(np.log10(largest)), -300)

    def transform(self, values: ArrayLike) -> Array:
        values = np.where(np.isfinite(values), values, np.nan)
        if not self.log:
            return values / self._unit
        with np.errstate(divide="ignore"):
            return np.where(values == 0, self._zero or 0.0, np.log10(values))

    def apply_to(self, axis: Axis, label: str, ticks: int = _TICKS) -> None:
        if self.log:
            axis.set_major_locator(FixedLocator(self._log_ticks(ticks)))
        else:
            axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(self)
        axis.set_label_text(f"{label} (log scale)" if self.log else label)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """Label the ticks with enough digits to be accurate to 1% of the gap between them."""
        if self.log:
            return [self(value) for value in values]
        gap = abs(values[1] - values[0]) if len(values) > 1 else 1
        for digits in range(6, 18):
            if all(abs(float(f"{v:.{digits}g}") - v) <= gap / 100 for v in values):
                break
        return [_short(float(v) * self._unit if abs(v) > gap / 100 else 0, digits) for v in values]

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not self.log:
            return _short(float(x) * self._unit)
        if x == self._zero:
            return "0"
        return _short(10.0**x) if abs(x) < 300 else f"{10 ** (x % 1):.0f}e{floor(x)}"

    def _log_ticks(self, count: int) -> list[float]:
        low, high = self._powers.min(), self._powers.max()
        if high - low < 2:
            decades = np.arange(floor(low), ceil(high) + 1)
            ticks = np.add.outer(decades, np.log10([1, 2, 5] if count > 3 else [1, 3])).ravel()
        else:
            min_step = (high - low) / count
            step = next(step for step in (1, 2, 5, 10, 20, 50, 100, 200, 500) if step >= min_step)
            ticks = step * np.arange(floor(low / step), ceil(high / step) + 1.0)
        if self._zero is None:
            return list(ticks)
        return [self._zero, *ticks[ticks >= low - (high - low) / 20]]


def _short(number: float, digits: int = 6) -> str:
    text = f"{number:,.{digits}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
