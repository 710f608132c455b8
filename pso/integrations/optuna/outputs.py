"""Turns the outcome of a trial into the value and the constraints that an optimizer is told."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isfinite, nextafter
from typing import Self

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from pso.types import Document


@dataclass(frozen=True)
class Outputs:
    """A study's directions, and the names of its constraints."""

    directions: tuple[StudyDirection, ...]
    constraints: tuple[str, ...]

    @classmethod
    def of(cls, directions: Sequence[StudyDirection], trials: Sequence[FrozenTrial]) -> Self:
        names = dict.fromkeys(name for trial in trials for name in trial.constraints)
        return cls(tuple(directions), tuple(names))

    @property
    def keywords(self) -> Document:
        objectives = [each.name.lower() for each in self.directions]
        return {"objectives": objectives, "constraints": ["<="] * len(self.constraints)}

    def describes(self, trial: FrozenTrial) -> bool:
        return trial.constraints.keys() <= set(self.constraints)

    def told(self, trial: FrozenTrial, complete: Sequence[FrozenTrial]) -> Document:
        """Return the `value` and any `constraints` of a row. None marks the point as invalid.

        `complete` holds the feasible complete trials.
        """
        given = trial.constraints
        if trial.state == TrialState.COMPLETE:
            value = trial.values if len(self.directions) > 1 else trial.value
            given = dict.fromkeys(self.constraints, 0.0) | given  # Optuna takes these as met.
        else:
            value = self._estimate(trial, complete) if trial.state == TrialState.PRUNED else None
        constraints = [given.get(name) for name in self.constraints]
        return {"value": value} | ({"constraints": constraints} if constraints else {})

    def _estimate(self, pruned: FrozenTrial, complete: Sequence[FrozenTrial]) -> float | None:
        """Assume that a pruned trial would have stayed as far behind the median as it last was.

        That is the median of the complete trials, so the estimate is worse than their best.
        """
        if (step := pruned.last_step) is None or len(self.directions) > 1:
            return None
        sign = -1 if self.directions[0] == StudyDirection.MAXIMIZE else 1
        pairs = [(trial.intermediate_values.get(step), trial.value) for trial in complete]
        curves = sign * np.array(pairs, float).reshape(-1, 2)
        if not len(curves := curves[np.isfinite(curves).all(axis=1)]):
            return None
        early, final = np.median(curves, axis=0).tolist()
        lag = max(sign * pruned.intermediate_values[step] - early, 0.0)
        return sign * nextafter(final + lag, inf) if isfinite(lag) else None


def is_feasible_and_complete(trial: FrozenTrial) -> bool:
    return trial.state == TrialState.COMPLETE and max(trial.constraints.values(), default=0) <= 0
