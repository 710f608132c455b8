"""A study's result: a table, tests of significance, and a ranking."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from pso import ranking
from pso.evaluation import Scores
from pso.study.design import Design
from pso.study.group import Group, groups
from pso.study.rank_tests import ALPHA, RankTests
from pso.types import Array, Document


def compare(design: Design, rows: Sequence[Document]) -> Document:
    """From a row for each run, in order."""
    summary, tests, places = [], [], []
    for index, problem in enumerate(design.problems):
        numbers = design.numbers(index)
        rivals = groups(design, index, rows[numbers.start : numbers.stop])
        target = problem["stop"].get("target")
        summary += [{"problem": index, "variant": g.name, **g.summary(target)} for g in rivals]
        test, mean_ranks = _test(rivals)
        tests.append({"problem": index, **test})
        if mean_ranks and all(group.ended for group in rivals):
            places.append(rankdata([mean_ranks.get(name, np.inf) for name in design.names]))
    return {"summary": summary, "tests": tests, "ranking": _ranking(design.names, places)}


def _ranking(names: Sequence[str], places: Sequence[Array]) -> list[Document]:
    if not places:
        return []
    means = np.mean(places, axis=0)
    return [
        {"variant": names[i], "mean_rank": float(means[i])} for i in means.argsort(kind="stable")
    ]


def _test(rivals: Sequence[Group]) -> tuple[Document, dict[str, float]]:
    """Also the mean rank of each variant's runs, if any succeeded."""
    kruskal_p, ps, ranks = None, {}, {}
    if present := [group for group in rivals if group.succeeded]:
        names, tests = [group.name for group in present], RankTests(_merits(present))
        kruskal_p = tests.kruskal_p()
        ps = {(names[a], names[b]): p for (a, b), p in tests.pair_ps().items()}
        ranks = dict(zip(names, tests.mean_ranks.tolist(), strict=True))
    pairs = []
    for a, b in combinations((group.name for group in rivals), 2):
        p = ps.get((a, b))
        better = min(a, b, key=ranks.__getitem__) if p is not None and p < ALPHA else None
        pairs.append({"a": a, "b": b, "p": p, "better": better})
    return {"kruskal_p": kruskal_p, "pairs": pairs}, ranks


def _merits(rivals: Sequence[Group]) -> list[Array]:
    """Runs rank as points do, so that an infeasible one comes after all that are feasible."""
    values = np.concatenate([group.sign * group.figures for group in rivals])
    violations = np.concatenate([group.violations for group in rivals])
    ends = np.cumsum([len(group.succeeded) for group in rivals])
    return np.split(ranking.merit(Scores(values, violations)), ends[:-1])
