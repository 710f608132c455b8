"""A job's evaluations without their points: enough to rank them, and to choose which to read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pso.analysis.sample import sampled
from pso.problem import ranking
from pso.problem.scores import Scores
from pso.types import Indices, Mask


@dataclass(frozen=True)
class Listing:
    """A table with a row per evaluation, in order of arrival. Its methods return row indices."""

    ids: Indices  # the evaluations' ids, which are negative for history
    places: Indices  # where each row is stored: its index in the log, or its id if it is history
    scores: Scores
    allowed: Mask  # whether each row is a point of the problem; a row of history may not be
    counts: Mask  # whether each row is neither excluded nor overruled

    def __len__(self) -> int:
        return len(self.ids)

    def best_first(self, preferred_ids: Sequence[int], *, by_arrival: bool) -> Indices:
        """Sort by the job's ranking. A row that cannot be the result follows all that can.

        Ties are broken as the run breaks them, after the `preferred_ids`.
        """
        turn = np.abs(self.places if by_arrival else self.ids)
        rows = np.lexsort((turn, self.ids >= 0, ~np.isin(self.ids, preferred_ids)))
        rows, void = rows[self.counts[rows]], rows[~self.counts[rows]]
        valid, allowed = self.scores.valid[rows], self.allowed[rows]
        groups = rows[valid & allowed], rows[valid & ~allowed]
        ranked = [each[ranking.order(self.scores.take(each))] for each in groups]
        return np.concatenate([*ranked, rows[~valid], void])

    def best(self, best_first: Indices) -> Indices:
        """Return the row of the best point, or those of the points that no other dominates."""
        rows = best_first[(self.scores.valid & self.allowed & self.counts)[best_first]]
        if self.scores.value.ndim == 1 or not len(rows):
            return rows[:1]
        return rows[ranking.non_dominated(self.scores.take(rows))]

    def sample(self, also: Indices | None = None) -> Indices:
        """Return the rows to which a model is fitted, with any further ones, in order of id."""
        numbers = np.where(self.ids < 0, -1 - self.ids, self.ids)
        is_sampled = np.isin(numbers, list(sampled(0, numbers.max(initial=0) + 1)))
        is_sampled[also if also is not None else []] = True
        rows = np.flatnonzero(is_sampled & self.counts)
        return rows[self.ids[rows].argsort()]
