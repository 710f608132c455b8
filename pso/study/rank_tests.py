"""Kruskal and Wallis's test, and Conover's for each pair. Lower values are better."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import stats

from pso.types import Array, Indices

ALPHA = 0.05


class RankTests:
    """Of groups that each have at least one value. A p is None where nothing can be tested."""

    def __init__(self, groups: Sequence[Array]) -> None:
        self._sizes = np.array([len(group) for group in groups])
        self._ranks = np.split(stats.rankdata(np.concatenate(groups)), self._sizes.cumsum()[:-1])
        self.mean_ranks = np.array([ranks.mean() for ranks in self._ranks])
        self._freedom = int(self._sizes.sum()) - len(groups)

    def kruskal_p(self) -> float | None:
        if len(self._ranks) < 2:
            return None
        # If all are equal, scipy's correction for ties divides by zero.
        return float(stats.kruskal(*self._ranks).pvalue) if np.ptp(self.mean_ranks) else 1.0

    def pair_ps(self) -> dict[tuple[int, int], float]:
        """Holm-corrected. Empty if no group has two values, since then no spread is known."""
        pairs = list(combinations(range(len(self._ranks)), 2))
        if not (pairs and self._freedom):
            return {}
        a, b = np.array(pairs).T
        gaps = np.abs(self.mean_ranks[a] - self.mean_ranks[b])
        with np.errstate(divide="ignore", invalid="ignore"):  # each group may be constant
            t = np.where(gaps, gaps / self._standard_error(a, b), 0)
        return dict(zip(pairs, holm(2 * stats.t.sf(t, self._freedom)).tolist(), strict=True))

    def least_difference(self, a: int, b: int) -> float:
        """Of two mean ranks, to be significant without a correction (Jin 2008, Eq. 16)."""
        return float(stats.t.ppf(1 - ALPHA / 2, self._freedom) * self._standard_error(a, b))

    def _standard_error(self, a: Indices | int, b: Indices | int) -> Array:
        # The ranks' variance within groups, which is Conover's S² (N − 1 − T) / (N − k).
        within = sum(len(ranks) * ranks.var() for ranks in self._ranks) / self._freedom
        error: Array = np.sqrt(within * (1 / self._sizes[a] + 1 / self._sizes[b]))
        return error


def holm(ps: Array) -> Array:
    order = ps.argsort()
    corrected = np.empty(len(ps))
    corrected[order] = np.maximum.accumulate(ps[order] * np.arange(len(ps), 0, -1))
    return np.minimum(corrected, 1)
