"""The Kruskal–Wallis test, and Conover's post hoc test for each pair. Lower values are better."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy  # `scipy.stats` takes a second to load, so it is left to load on first use

from pso.types import Array, Indices

ALPHA = 0.05


class RankTests:
    """Each group must have at least one value. A p-value is None if nothing can be tested."""

    def __init__(self, groups: Sequence[Array]) -> None:
        self._sizes = np.array([len(group) for group in groups])
        pooled = scipy.stats.rankdata(np.concatenate(groups))
        self._ranks = np.split(pooled, self._sizes.cumsum()[:-1])
        self.mean_ranks = np.array([ranks.mean() for ranks in self._ranks])
        self._df = int(self._sizes.sum()) - len(groups)  # degrees of freedom

    def kruskal_p(self) -> float | None:
        if len(self._ranks) < 2:
            return None
        # If all values are equal, scipy's correction for ties divides by zero.
        return float(scipy.stats.kruskal(*self._ranks).pvalue) if np.ptp(self.mean_ranks) else 1.0

    def pairwise_p_values(self) -> dict[tuple[int, int], float]:
        """Return Holm-corrected p-values. Without a group of two values, there are none."""
        pairs = list(combinations(range(len(self._ranks)), 2))
        if not (pairs and self._df):  # single values give no estimate of the variance
            return {}
        a, b = np.array(pairs).T
        gaps = np.abs(self.mean_ranks[a] - self.mean_ranks[b])
        with np.errstate(divide="ignore", invalid="ignore"):  # each group may be constant
            t = np.where(gaps, gaps / self._standard_error(a, b), 0)
        return dict(zip(pairs, holm(2 * scipy.stats.t.sf(t, self._df)).tolist(), strict=True))

    def least_difference(self, a: int, b: int) -> float:
        """Return the least significant difference of mean ranks, uncorrected (Jin 2008, Eq. 16)."""
        return float(scipy.stats.t.ppf(1 - ALPHA / 2, self._df) * self._standard_error(a, b))

    def _standard_error(self, a: Indices | int, b: Indices | int) -> Array:
        # The ranks' variance within groups, which is Conover's S² (N − 1 − T) / (N − k).
        within = sum(len(ranks) * ranks.var() for ranks in self._ranks) / self._df
        error: Array = np.sqrt(within * (1 / self._sizes[a] + 1 / self._sizes[b]))
        return error


def holm(p_values: Array) -> Array:
    order = p_values.argsort()
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(corrected, 1)
