"""What a study shows: an order of its variants, and a winner if the tests support one.

Unlike `ranking` and `tests`, the conclusion counts failed runs, and rewards meeting a target soon.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import comb, inf
from typing import NamedTuple

import numpy as np
import scipy

from pso.study.design import Design
from pso.study.rank_tests import ALPHA, RankTests, holm, is_significant, runs_needed
from pso.study.summary import Group, groups
from pso.types import Array, Document, Mask


class Contest(NamedTuple):
    """The comparison of all variants on one problem."""

    problem: int
    has_target: bool
    met_target: int  # the number of runs that met the target
    failed: int
    runs: int  # the largest number of runs that any variant has
    mean_ranks: Array  # the mean rank of each variant's runs
    p_values: Array  # the p-value of each pair of variants, or NaN where there is no test
    kruskal_p: float | None

    def wins(self, p_values: Array) -> Mask:
        """Mark where the variant of the row is significantly better than that of the column."""
        wins: Mask = (p_values < ALPHA) & np.less.outer(self.mean_ranks, self.mean_ranks)
        return wins & is_significant(self.kruskal_p)  # A post hoc test needs the overall one.


def conclude(design: Design, rows: Sequence[Document]) -> Document:
    """Draw the conclusion from a row for each run, in order of run number."""
    found = (_contest(design, index, rows) for index in range(len(design.problems)))
    contests, names = [each for each in found if each], design.names
    ranks = [scipy.stats.rankdata(each.mean_ranks) for each in contests]
    means = np.mean(ranks, axis=0) if contests else np.empty(0)
    order = means.argsort(kind="stable").tolist()
    is_whole = len(contests) == len(design.problems) and len(names) > 1
    winner = next((names[i] for i in order if is_whole and _beats_all(i, contests)), None)
    verdict = [_verdict(winner, contests, len(names))] if is_whole else []
    return {
        "winner": winner,
        "order": [{"variant": names[i], "mean_rank": float(means[i])} for i in order],
        "basis": [*_basis(design, contests), *verdict],
        "problems": [_document(each, names) for each in contests],
    }


def _contest(design: Design, problem: int, rows: Sequence[Document]) -> Contest | None:
    """Return None unless every variant has a run that was not cancelled."""
    numbers, target = design.numbers(problem), design.problems[problem].stop.target
    variants = groups(design, problem, rows[numbers.start : numbers.stop])
    if not all(group.ended for group in variants):
        return None
    keys = [_sort_keys(group, target) for group in variants]
    places = np.unique(np.concatenate(keys), axis=0, return_inverse=True)[1]
    tests = RankTests(np.split(places.astype(float), np.cumsum(list(map(len, keys)))[:-1]))
    p_values = np.full((len(variants), len(variants)), np.nan)
    for (a, b), p in tests.pairwise_p_values().items():
        p_values[a, b] = p_values[b, a] = p
    return Contest(
        problem,
        has_target=target is not None,
        met_target=0 if target is None else sum(int(g.met(target).sum()) for g in variants),
        failed=sum(group.failed for group in variants),
        runs=max(group.ended for group in variants),
        mean_ranks=tests.mean_ranks,
        p_values=p_values,
        kruskal_p=tests.kruskal_p(),
    )


def _sort_keys(group: Group, target: float | None) -> Array:
    """Give each run the evaluations that it needed for the target, its violation and its value."""
    keys = np.full((group.ended, 3), inf)  # A failed run keeps inf in every key.
    succeeded = keys[: len(group.succeeded)]
    succeeded[:, 1], succeeded[:, 2] = group.violations, group.sign * group.values
    for run in np.flatnonzero(group.met(target)) if target is not None else ():
        keys[run] = group.succeeded[run]["evaluations"], 0, 0
    return keys


def _beats_all(variant: int, contests: Sequence[Contest]) -> bool:
    """Return whether a variant beats each other one on some problem, and is never beaten.

    Every problem is another chance to win by luck, so the wins are corrected for their number.
    """
    p_values = np.nan_to_num([each.p_values[variant] for each in contests], nan=1)
    corrected = np.apply_along_axis(holm, 0, p_values)
    wins = np.any([c.wins(p)[variant] for c, p in zip(contests, corrected, strict=True)], axis=0)
    is_beaten = any(each.wins(each.p_values)[:, variant].any() for each in contests)
    return bool(np.delete(wins, variant).all()) and not is_beaten


def _basis(design: Design, contests: Sequence[Contest]) -> Iterator[str]:
    count, with_target = len(design.problems), sum(each.has_target for each in contests)
    if not contests:
        yield "No problem has a finished run of every variant, so nothing is ranked."
    elif len(contests) < count:
        yield (
            f"The order rests on {len(contests)} of the {count} problems, because the others lack "
            "a finished run of some variant. So no winner is named."
        )
    if with_target < len(contests):
        where = " where there is no target" if with_target else ""
        yield f"Runs are ranked by their final result{where}."
    unmet = sum(each.has_target and not each.met_target for each in contests)
    if unmet < with_target:
        yield "Runs that met the target rank first, by how few evaluations they needed."
    if unmet:
        where = f" on {unmet} of the problems" if count > 1 else ""
        yield f"No run met the target{where}, so those runs are ranked by their final result."
    if failed := sum(each.failed for each in contests):
        yield f"Failed runs rank last. There {'is one' if failed == 1 else f'are {failed}'}."


def _verdict(winner: str | None, contests: Sequence[Contest], variants: int) -> str:
    if winner:
        where = " on at least one problem, and worse on none" * (len(contests) > 1)
        return f"{winner} is significantly better than every other variant{where}."
    needed = runs_needed(comb(variants, 2) * len(contests))
    if all(each.runs < needed for each in contests):
        return f"There are too few runs to name a winner. That takes {needed} of each variant."
    if any(each.wins(each.p_values).any() for each in contests):
        return (
            "Some differences are significant, but the tests do not put one variant ahead of all."
        )
    return "No difference is significant, so the order may be chance."


def _document(contest: Contest, names: Sequence[str]) -> Document:
    wins = contest.wins(contest.p_values)
    unbeaten = [name for column, name in enumerate(names) if not wins[:, column].any()]
    document: Document = {"problem": contest.problem, "unbeaten": unbeaten}
    if contest.has_target or contest.failed:  # Otherwise the result's `tests` are the same.
        pairs = [
            {"a": names[a], "b": names[b], "p": None if np.isnan(p) else float(p)}
            | {"better": names[a] if wins[a, b] else names[b] if wins[b, a] else None}
            for a, b in combinations(range(len(names)), 2)
            for p in [contest.p_values[a, b]]
        ]
        document["tests"] = {
            "problem": contest.problem,
            "kruskal_p": contest.kruskal_p,
            "pairs": pairs,
        }
    return document
