"""The Kruskal–Wallis test, and Conover's post hoc test for each pair. Lower values are better.

Both only approximate the distribution of the ranks, which goes wrong for few runs or many ties.
Conover's p is even 0 if each group is constant. So no p-value is reported below that of an exact
test, or, where that would take too long, below the least that an exact test could give.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, combinations, count, pairwise
from math import comb, prod

import numpy as np
import scipy  # `scipy.stats` takes a second to load, so it is left to load on first use.

from pso.types import Array, Indices

ALPHA = 0.05
_MAX_EXACT_VALUES = 20  # the most values in two groups together for which the test is exact


class RankTests:
    """The tests of groups of at least one value each. A p-value is None if nothing is tested."""

    def __init__(self, groups: Sequence[Array]) -> None:
        self._sizes = np.array([len(group) for group in groups])
        pooled = scipy.stats.rankdata(np.concatenate(groups))
        self._ranks = np.split(pooled, self._sizes.cumsum()[:-1])
        self.mean_ranks = np.array([ranks.mean() for ranks in self._ranks])
        self._df = int(self._sizes.sum()) - len(groups)  # the degrees of freedom

    def kruskal_p(self) -> float | None:
        if len(self._ranks) < 2:
            return None
        # If all values are equal, scipy's correction for ties divides by zero.
        if not np.ptp(self.mean_ranks):
            return 1.0
        return max(float(scipy.stats.kruskal(*self._ranks).pvalue), exact_bound(self._ranks))

    def pairwise_p_values(self) -> dict[tuple[int, int], float]:
        """Return Holm-corrected p-values. Without a group of two values, there are none."""
        pairs = list(combinations(range(len(self._ranks)), 2))
        if not (pairs and self._df):  # Single values give no estimate of the variance.
            return {}
        a, b = np.array(pairs).T
        gaps = np.abs(self.mean_ranks[a] - self.mean_ranks[b])
        with np.errstate(divide="ignore", invalid="ignore"):  # Each group may be constant.
            t = np.where(gaps, gaps / self._standard_error(a, b), 0)
        least = [exact_bound([self._ranks[i] for i in pair]) for pair in pairs]
        p_values = np.maximum(2 * scipy.stats.t.sf(t, self._df), least)
        return dict(zip(pairs, holm(p_values).tolist(), strict=True))

    def least_difference(self, a: int, b: int) -> float:
        """Return the least significant difference of mean ranks, uncorrected (Jin 2008, Eq. 16)."""
        return float(scipy.stats.t.ppf(1 - ALPHA / 2, self._df) * self._standard_error(a, b))

    def _standard_error(self, a: Indices | int, b: Indices | int) -> Array:
        # The ranks' variance within groups, which is Conover's S² (N − 1 − T) / (N − k).
        within = sum(len(ranks) * ranks.var() for ranks in self._ranks) / self._df
        error: Array = np.sqrt(within * (1 / self._sizes[a] + 1 / self._sizes[b]))
        return error


def is_significant(p: float | None) -> bool:
    """Return whether a test was made and its p-value is below ALPHA."""
    return p is not None and p < ALPHA


def exact_bound(groups: Sequence[Array]) -> float:
    """Return the p-value of an exact test for two small groups, and else a lower bound of it."""
    if len(groups) == 2 and sum(map(len, groups)) <= _MAX_EXACT_VALUES:
        return _exact_rank_sum_p(*groups)
    return least_exact_p(groups)


def least_exact_p(groups: Sequence[Array]) -> float:
    """Return the p-value that a permutation test would give if these values split most clearly.

    That is the share of the ways to deal the values to the groups in which no two groups overlap.
    """
    values, sizes = sorted(np.concatenate(groups).tolist()), list(map(len, groups))
    ways = min(_ways_to_separate(values, order) for order in (sizes, sizes[::-1]))
    return min(ways / _multinomial(sizes), 1.0)


def runs_needed(comparisons: int) -> int:
    """Return the fewest runs of each variant with which one of so many tests can be significant."""
    return next(runs for runs in count(1) if comparisons * 2 / comb(2 * runs, runs) < ALPHA)


def _exact_rank_sum_p(first: Array, second: Array) -> float:
    """The Wilcoxon rank-sum test with ties. The p-value is twice the smaller tail."""
    pooled = np.sort(np.concatenate([first, second]))

    def doubled_ranks(values: Array) -> Indices:  # Doubling makes a tie's mean rank whole.
        return pooled.searchsorted(values, "left") + pooled.searchsorted(values, "right")

    ways = _ways_by_sum(tuple(doubled_ranks(pooled).tolist()), len(first))
    observed = doubled_ranks(first).sum()
    return min(float(2 * min(ways[: observed + 1].sum(), ways[observed:].sum()) / ways.sum()), 1.0)


@lru_cache(256)
def _ways_by_sum(ranks: tuple[int, ...], size: int) -> Array:
    """Count the ways to choose `size` of these ranks, by their sum."""
    ways = np.zeros((size + 1, sum(ranks) + 1))
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    by_sum: Array = ways[size]
    return by_sum


def _ways_to_separate(values: list[float], sizes: list[int]) -> int:
    parts = [tuple(values[start:stop]) for start, stop in pairwise(accumulate(sizes, initial=0))]
    orders = _multinomial(list(Counter(parts).values()))
    # Equal values on both sides of a boundary can change places.
    shares: dict[float, list[int]] = {}
    for part in parts:
        for value in {part[0], part[-1]}:
            shares.setdefault(value, []).append(part.count(value))
    return orders * prod(map(_multinomial, shares.values()))


def _multinomial(counts: list[int]) -> int:
    return prod(map(comb, accumulate(counts), counts))


def holm(p_values: Array) -> Array:
    """Correct p-values for multiple comparisons, by Holm's step-down method."""
    order = p_values.argsort()
    corrected = np.empty(len(p_values))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(corrected, 1)
