"""What a study shows: an order of its variants, and a winner if the tests support one.

Unlike `ranking` and `tests`, the conclusion counts failed runs, and rewards meeting a target soon.
"""

from collections.abc import Iterator, Sequence
from math import comb, inf
from typing import NamedTuple

import numpy as np

from pso.study.comparison import Comparison, overall_order
from pso.study.design import Design
from pso.study.rank_tests import holm, runs_needed
from pso.study.summary import Group, groups
from pso.types import Array, Document


class ProblemOutcome(NamedTuple):
    """How all variants did on one problem."""

    problem: int
    has_target: bool
    met_target: int  # the number of runs that met the target
    failed: int
    runs: int  # the largest number of runs that any variant has
    comparison: Comparison


def conclude(design: Design, rows: Sequence[Document]) -> Document:
    """Draw the conclusion from a row for each run, in order of run number."""
    found = (_outcome(design, index, rows) for index in range(len(design.problems)))
    outcomes, names = [each for each in found if each], design.names
    order = overall_order(names, [each.comparison for each in outcomes])
    is_whole = len(outcomes) == len(design.problems) and len(names) > 1
    winner = next((n for i, n in enumerate(names) if is_whole and _beats_all(i, outcomes)), None)
    verdict = [_verdict(winner, outcomes, len(names))] if is_whole else []
    return {
        "winner": winner,
        "order": order,
        "basis": [*_basis(design, outcomes), *verdict],
        "problems": [_document(each, names) for each in outcomes],
    }


def _outcome(design: Design, problem: int, rows: Sequence[Document]) -> ProblemOutcome | None:
    """Return None unless every variant has a run that was not cancelled."""
    numbers, target = design.numbers(problem), design.problems[problem].stop.target
    variants = groups(design, problem, rows[numbers.start : numbers.stop])
    if not all(group.ended for group in variants):
        return None
    keys = [_sort_keys(group, target) for group in variants]
    places = np.unique(np.concatenate(keys), axis=0, return_inverse=True)[1]
    return ProblemOutcome(
        problem,
        has_target=target is not None,
        met_target=0 if target is None else sum(int(g.met(target).sum()) for g in variants),
        failed=sum(group.failed for group in variants),
        runs=max(group.ended for group in variants),
        comparison=Comparison.of(places.astype(float), [group.ended for group in variants]),
    )


def _sort_keys(group: Group, target: float | None) -> Array:
    """Give each run the evaluations that it needed for the target, its violation and its value."""
    keys = np.full((group.ended, 3), inf)  # A failed run keeps inf in every key.
    succeeded = keys[: len(group.succeeded)]
    succeeded[:, 1], succeeded[:, 2] = group.violations, group.sign * group.values
    for run in np.flatnonzero(group.met(target)) if target is not None else ():
        keys[run] = group.succeeded[run]["evaluations"], 0, 0
    return keys


def _beats_all(variant: int, outcomes: Sequence[ProblemOutcome]) -> bool:
    """Return whether a variant beats each other one on some problem, and is never beaten.

    Every problem is another chance to win by luck, so the wins are corrected for their number.
    """
    comparisons = [each.comparison for each in outcomes]
    p_values = np.nan_to_num([each.p_values[variant] for each in comparisons], nan=1)
    corrected = zip(comparisons, np.apply_along_axis(holm, 0, p_values), strict=True)
    wins = np.any([each._replace(p_values=p).wins()[variant] for each, p in corrected], axis=0)
    is_beaten = any(each.wins()[:, variant].any() for each in comparisons)
    return bool(np.delete(wins, variant).all()) and not is_beaten


def _basis(design: Design, outcomes: Sequence[ProblemOutcome]) -> Iterator[str]:
    count, with_target = len(design.problems), sum(each.has_target for each in outcomes)
    if not outcomes:
        yield "No problem has a finished run of every variant, so nothing is ranked."
    elif len(outcomes) < count:
        yield (
            f"The order rests on {len(outcomes)} of the {count} problems, because the others lack "
            "a finished run of some variant. So no winner is named."
        )
    if with_target < len(outcomes):
        where = " where there is no target" if with_target else ""
        yield f"Runs are ranked by their final result{where}."
    unmet = sum(each.has_target and not each.met_target for each in outcomes)
    if unmet < with_target:
        yield "Runs that met the target rank first, by how few evaluations they needed."
    if unmet:
        where = f" on {unmet} of the problems" if count > 1 else ""
        yield f"No run met the target{where}, so those runs are ranked by their final result."
    if failed := sum(each.failed for each in outcomes):
        yield f"Failed runs rank last. There {'is one' if failed == 1 else f'are {failed}'}."


def _verdict(winner: str | None, outcomes: Sequence[ProblemOutcome], variants: int) -> str:
    if winner:
        where = " on at least one problem, and worse on none" * (len(outcomes) > 1)
        return f"{winner} is significantly better than every other variant{where}."
    needed = runs_needed(comb(variants, 2) * len(outcomes))
    if all(each.runs < needed for each in outcomes):
        return f"There are too few runs to name a winner. That takes {needed} of each variant."
    if any(each.comparison.wins().any() for each in outcomes):
        return (
            "Some differences are significant, but the tests do not put one variant ahead of all."
        )
    return "No difference is significant, so the order may be chance."


def _document(outcome: ProblemOutcome, names: Sequence[str]) -> Document:
    wins = outcome.comparison.wins()
    unbeaten = [name for column, name in enumerate(names) if not wins[:, column].any()]
    document: Document = {"problem": outcome.problem, "unbeaten": unbeaten}
    if outcome.has_target or outcome.failed:  # Otherwise the result's `tests` are the same.
        document["tests"] = outcome.comparison.document(outcome.problem, names)
    return document
