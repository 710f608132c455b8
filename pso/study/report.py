"""A study's result: summary statistics, significance tests, a ranking and warnings."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
import scipy

from pso.problem import ranking
from pso.problem.scores import Scores
from pso.study.conclusion import conclude
from pso.study.design import Design
from pso.study.rank_tests import RankTests, is_significant
from pso.study.summary import Group, groups
from pso.types import Array, Document

_MAX_EVALUATION_RATIO = 2  # the ratio between runs of equal `max_seconds` that draws a warning


def compare(design: Design, rows: Sequence[Document]) -> Document:
    """Compare the variants, given a row for each run in order of run number."""
    summary, tests, ranks = [], [], []
    for index, problem in enumerate(design.problems):
        numbers, target = design.numbers(index), problem.stop.target
        variants = groups(design, index, rows[numbers.start : numbers.stop])
        summary += [{"problem": index, "variant": g.name, **g.summary(target)} for g in variants]
        test, mean_ranks = _test(variants)
        tests.append({"problem": index, **test})
        if mean_ranks and all(group.ended for group in variants):
            by_variant = [mean_ranks.get(name, np.inf) for name in design.names]
            ranks.append(scipy.stats.rankdata(by_variant))
    order, conclusion = _ranking(design.names, ranks), conclude(design, rows)
    return {"summary": summary, "tests": tests, "ranking": order, "conclusion": conclusion}


def run_warnings(design: Design, rows: Sequence[Document]) -> Iterator[str]:
    """Yield warnings about the runs, given a row for each in order of run number."""
    if failed := [row for row in rows if row["status"] == "failed"]:
        yield (
            f"{len(failed)} of {len(rows)} runs failed. They rank last in the conclusion, and are "
            "left out of the other statistics. "
            f"Run {failed[0]['run']}: {failed[0]['error']['message']}"
        )
    if cancelled := sum(row["status"] == "cancelled" for row in rows):
        yield f"{cancelled} of {len(rows)} runs were cancelled, and are left out of the comparison."
    if warned := [row for row in rows if row["warnings"]]:
        run, warning = warned[0]["run"], warned[0]["warnings"][0]
        yield f"{len(warned)} of {len(rows)} runs have warnings. Run {run}: {warning}"
    met = {(row["problem"], row["variant"]) for row in rows if row["stop_reason"] == "target"}
    if len(met) > len({problem for problem, _ in met}):
        yield (
            "The result's ranking and tests order runs that met a target by how far they overshot "
            "it. Its conclusion goes by success and speed instead."
        )
    for first in range(0, len(rows), design.runs):
        cell = rows[first : first + design.runs]
        spent = [row["evaluations"] for row in cell if row["stop_reason"] == "max_seconds"]
        if spent and max(spent) > _MAX_EVALUATION_RATIO * min(spent):
            yield (
                f"In the same max_seconds, {cell[0]['variant']} made from {min(spent)} to "
                f"{max(spent)} evaluations on problem {cell[0]['problem']}. Other work may have "
                "slowed some runs."
            )
            return


def _ranking(names: Sequence[str], ranks: Sequence[Array]) -> list[Document]:
    """Order the variants by their mean rank over the problems."""
    means = np.mean(ranks, axis=0).tolist() if ranks else []
    order = np.argsort(means, kind="stable")
    return [{"variant": names[i], "mean_rank": means[i]} for i in order]


def _test(variants: Sequence[Group]) -> tuple[Document, dict[str, float]]:
    """Return one problem's tests, and the mean rank of each variant with a successful run."""
    kruskal_p, p_values, ranks = None, {}, {}
    if present := [group for group in variants if group.succeeded]:
        names, tests = [group.name for group in present], RankTests(_fitness(present))
        kruskal_p = tests.kruskal_p()
        p_values = {(names[a], names[b]): p for (a, b), p in tests.pairwise_p_values().items()}
        ranks = dict(zip(names, tests.mean_ranks.tolist(), strict=True))
    pairs = []
    for a, b in combinations((group.name for group in variants), 2):
        p = p_values.get((a, b))
        differ = is_significant(p) and is_significant(kruskal_p)
        better = min(a, b, key=ranks.__getitem__) if differ else None
        pairs.append({"a": a, "b": b, "p": p, "better": better})
    return {"kruskal_p": kruskal_p, "pairs": pairs}, ranks


def _fitness(variants: Sequence[Group]) -> list[Array]:
    """Rank runs as points are ranked, so that an infeasible run comes after all feasible ones."""
    values = np.concatenate([group.sign * group.values for group in variants])
    violations = np.concatenate([group.violations for group in variants])
    ends = np.cumsum([len(group.succeeded) for group in variants])
    return np.split(ranking.fitness(Scores(values, violations)), ends[:-1])
