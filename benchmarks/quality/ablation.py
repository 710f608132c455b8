"""Leaves a part of `auto` out, so that a suite shows what the part is worth."""

from collections.abc import Iterable

from pso.algorithms.auto.stages import STAGES

PARTS = list(STAGES)


def leave_out(parts: Iterable[str]) -> None:
    """Disable these parts in this process. A stage that returns None is skipped."""
    for name in parts:
        STAGES[name] = lambda landscape, context: None
