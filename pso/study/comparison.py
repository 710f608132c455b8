"""Compares the variants of a study by rank: on one problem, and over all of them."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np
import scipy

from pso.study.rank_tests import ALPHA, RankTests, is_significant
from pso.trace import plain
from pso.types import Array, Document, Mask


class Comparison(NamedTuple):
    """The rank tests of all variants on one problem."""

    mean_ranks: Array  # the mean rank of each variant's runs
    p_values: Array  # the p-value of each pair of variants, or NaN where there is no test
    kruskal_p: float | None

    @classmethod
    def of(cls, values: Array, sizes: Sequence[int]) -> Self:
        """Each variant in turn has `sizes` of the values. One with none ranks last, untested."""
        mean_ranks, p_values = np.full(len(sizes), np.inf), np.full((len(sizes),) * 2, np.nan)
        if not len(tested := np.flatnonzero(sizes)):
            return cls(mean_ranks, p_values, None)
        samples = np.split(values, np.cumsum(sizes)[:-1])
        tests = RankTests([samples[variant] for variant in tested])
        mean_ranks[tested] = tests.mean_ranks
        for (a, b), p in tests.pairwise_p_values().items():
            p_values[tested[a], tested[b]] = p_values[tested[b], tested[a]] = p
        return cls(mean_ranks, p_values, tests.kruskal_p())

    def wins(self) -> Mask:
        """Mark where the variant of the row is significantly better than that of the column."""
        wins: Mask = (self.p_values < ALPHA) & np.less.outer(self.mean_ranks, self.mean_ranks)
        return wins & is_significant(self.kruskal_p)  # A post hoc test needs the overall one.

    def document(self, problem: int, names: Sequence[str]) -> Document:
        wins, pairs = self.wins(), []
        for a, b in combinations(range(len(names)), 2):
            p = plain(float(self.p_values[a, b]))
            better = names[a] if wins[a, b] else names[b] if wins[b, a] else None
            pairs.append({"a": names[a], "b": names[b], "p": p, "better": better})
        return {"problem": problem, "kruskal_p": self.kruskal_p, "pairs": pairs}


def overall_order(names: Sequence[str], comparisons: Sequence[Comparison]) -> list[Document]:
    """Order the variants by their mean rank over the problems."""
    ranks = [scipy.stats.rankdata(each.mean_ranks) for each in comparisons]
    means = np.mean(ranks, axis=0).tolist() if ranks else []
    return [{"variant": names[i], "mean_rank": means[i]} for i in np.argsort(means, kind="stable")]
