"""What a reader of a study's result should know about its runs."""

from collections.abc import Iterator, Sequence

from pso.study.design import Design
from pso.types import Document

_UNEVEN = 2  # as a ratio of evaluations


def doubts(design: Design, rows: Sequence[Document]) -> Iterator[str]:
    """From a row for each run, in order."""
    if failed := [row for row in rows if row["status"] == "failed"]:
        yield (
            f"{len(failed)} of {len(rows)} runs failed, and are left out of the comparison. "
            f"Run {failed[0]['run']}: {failed[0]['error']['message']}"
        )
    if cancelled := sum(row["status"] == "cancelled" for row in rows):
        yield f"{cancelled} of {len(rows)} runs were cancelled, and are left out of the comparison."
    if warned := [row for row in rows if row["warnings"]]:
        yield (
            f"{len(warned)} of {len(rows)} runs have warnings. "
            f"Run {warned[0]['run']}: {warned[0]['warnings'][0]}"
        )
    met = {(row["problem"], row["variant"]) for row in rows if row["stop_reason"] == "target"}
    if len(met) > len({problem for problem, _ in met}):
        yield (
            "Runs that met a target are ranked by how far they overshot it. Compare their variants "
            "by success_rate and evaluations_to_target instead."
        )
    yield from _uneven_times(design, rows)


def _uneven_times(design: Design, rows: Sequence[Document]) -> Iterator[str]:
    for first in range(0, len(rows), design.repeats):
        cell = rows[first : first + design.repeats]
        spent = [row["evaluations"] for row in cell if row["stop_reason"] == "max_seconds"]
        if spent and max(spent) > _UNEVEN * min(spent):
            yield (
                f"In the same max_seconds, {cell[0]['variant']} made from {min(spent)} to "
                f"{max(spent)} evaluations on problem {cell[0]['problem']}. Other work may have "
                "slowed some runs."
            )
            return
