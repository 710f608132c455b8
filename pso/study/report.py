"""A study's result: summary statistics, significance tests, a ranking and warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from pso.problem import ranking
from pso.problem.scores import Scores
from pso.study.comparison import Comparison, overall_order
from pso.study.conclusion import conclude
from pso.study.design import Design
from pso.study.summary import Group, groups
from pso.types import Document

OVERSHOOT_IS_RANKED = (
    "The result's ranking and tests order runs that met a target by how far they overshot it. "
    "Its conclusion goes by success and speed instead."
)
_MAX_EVALUATION_RATIO = 2  # the ratio between runs of equal `max_seconds` that draws a warning


def compare(design: Design, rows: Sequence[Document]) -> Document:
    """Compare the variants, given a row for each run in order of run number."""
    summary, tests, complete = [], [], []
    for index, problem in enumerate(design.problems):
        numbers, target = design.numbers(index), problem.stop.target
        variants = groups(design, index, rows[numbers.start : numbers.stop])
        summary += [{"problem": index, "variant": g.name, **g.summary(target)} for g in variants]
        comparison = _by_final_result(variants)
        tests.append(comparison.document(index, design.names))
        if any(g.succeeded for g in variants) and all(g.ended for g in variants):
            complete.append(comparison)
    order, conclusion = overall_order(design.names, complete), conclude(design, rows)
    return {"summary": summary, "tests": tests, "ranking": order, "conclusion": conclusion}


def run_warnings(design: Design, rows: Sequence[Document]) -> Iterator[str]:
    """Yield warnings about the runs, given a row for each in order of run number."""
    if failed := [row for row in rows if row["status"] == "failed"]:
        yield (
            f"{len(failed)} of {len(rows)} runs failed. They rank last in the conclusion and its "
            "tests, and are left out of the summary statistics. "
            f"Run {failed[0]['run']}: {failed[0]['error']['message']}"
        )
    if cancelled := sum(row["status"] == "cancelled" for row in rows):
        yield f"{cancelled} of {len(rows)} runs were cancelled, and are left out of the comparison."
    if warned := [row for row in rows if row["warnings"]]:
        run, warning = warned[0]["run"], warned[0]["warnings"][0]
        yield f"{len(warned)} of {len(rows)} runs have warnings. Run {run}: {warning}"
    met = {(row["problem"], row["variant"]) for row in rows if row["stop_reason"] == "target"}
    if len(met) > len({problem for problem, _ in met}):
        yield OVERSHOOT_IS_RANKED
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


def _by_final_result(variants: Sequence[Group]) -> Comparison:
    """Rank runs as points are ranked, so that an infeasible run comes after all feasible ones."""
    values = np.concatenate([group.sign * group.values for group in variants])
    violations = np.concatenate([group.violations for group in variants])
    sizes = [len(group.succeeded) for group in variants]
    return Comparison.of(ranking.fitness(Scores(values, violations)), sizes)
