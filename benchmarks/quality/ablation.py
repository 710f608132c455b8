"""Leaves a part of `auto` out, so that a suite shows what the part is worth."""

from collections.abc import Iterable
from typing import Any
from unittest.mock import patch

from pso.algorithms.auto.stages import STAGES

# Besides the stages, these parts can be left out, each by replacing one name.
_REPLACEMENTS: dict[str, tuple[str, Any]] = {
    "model": ("auto.budget.for_model", lambda *_: 0),
    "trust_region": ("bayesian.refinement.Refinement.propose", lambda *_: None),
    "valley_stride": ("local.valley.Valley.is_promising", lambda *_: False),
}
PARTS = sorted({*STAGES, *_REPLACEMENTS})


def leave_out(parts: Iterable[str]) -> None:
    """Disable these parts in this process. A stage that returns None is skipped."""
    for name in parts:
        if name in _REPLACEMENTS:
            target, replacement = _REPLACEMENTS[name]
            patch(f"pso.algorithms.{target}", replacement).start()
        else:
            STAGES[name] = lambda landscape, context: None
