"""Keeps a `pso.Optimizer` in step with the trials of one study."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from pso.algorithms.catalogue import VARIANTS
from pso.api import Optimizer, Trial
from pso.errors import InvalidRequestError
from pso.integrations.optuna.outputs import Outputs, is_feasible_and_complete
from pso.integrations.optuna.ranges import random_number
from pso.integrations.optuna.space import SearchSpace
from pso.request.history import MAX_ROWS
from pso.request.parallel import takes_parallel
from pso.types import Document

# The search converges only as its budget ends. So a study of unknown length is planned up to each
# of these lengths in turn. Beyond them, large budgets leave most trials to the quicker stages.
LENGTHS, LATER_GROWTH = (25, 50, 100, 200, 400), 8


class StudySearch:
    """The optimizer restarts from all finished trials whenever its problem no longer fits them."""

    def __init__(
        self, directions: Sequence[StudyDirection], seed: int, n_trials: int | None, variant: str
    ) -> None:
        self._seed, self._variant, self._planned = seed, variant, n_trials or 0
        self._has_slots = takes_parallel(VARIANTS[variant], len(directions))
        self.finished: dict[int, FrozenTrial] = {}  # by number
        self._complete: list[FrozenTrial] = []
        self._untold: list[FrozenTrial] = []
        self._space, self._outputs = SearchSpace({}), Outputs(tuple(directions), ())
        self._optimizer: Optimizer | None = None
        self._left = 0  # the points that the optimizer's budget still allows
        self._ids: dict[int, int] = {}  # the present optimizer's id for each trial that it awaits
        # The point of each trial that has begun and is not yet told, and the space that it is of.
        self._points: dict[int, tuple[SearchSpace, Document]] = {}

    def record(self, trials: Iterable[FrozenTrial]) -> None:
        """Take note of the finished trials that are new."""
        new = [t for t in trials if t.number not in self.finished and t.state.is_finished()]
        self.finished |= {trial.number: trial for trial in new}
        self._complete += filter(is_feasible_and_complete, new)
        self._untold += new

    def has_begun(self, trial: int) -> bool:
        return trial in self._points

    def begin(self, trial: int) -> None:
        """Choose a trial's point. It is empty if the optimizer has none."""
        proposed = self._ask(trial)
        self._points[trial] = self._space, proposed.point if proposed else {}
        self._ids |= {trial: proposed.id} if proposed else {}
        self._planned -= 1

    def number(self, trial: int, name: str, distribution: BaseDistribution) -> float:
        """A parameter that the trial's point lacks gets a random number."""
        space, point = self._points[trial]
        number = space.number(point, name, distribution)
        return random_number(distribution, self._seed, trial, name) if number is None else number

    def _ask(self, trial: int) -> Trial | None:
        arrived, self._untold = self._untold, []
        optimizer, self._optimizer = self._optimizer, None  # After an exception, it restarts.
        if optimizer and self._left and all(map(self._fits, arrived)):
            self._tell(optimizer, arrived)
        else:
            optimizer = None
        if not optimizer or optimizer.stop_reason:
            optimizer = self._restart(trial)
        for each in arrived:
            self._points.pop(each.number, None)
        self._optimizer, proposed = optimizer, optimizer.ask() if optimizer else []
        self._left -= len(proposed)
        return proposed[0] if proposed else None

    def _fits(self, trial: FrozenTrial) -> bool:
        if not (self._space.describes(trial) and self._outputs.describes(trial)):
            return False
        is_awaited = trial.number in self._ids
        return not is_awaited or self._space.was_made_at(self._points[trial.number][1], trial)

    def _tell(self, optimizer: Optimizer, arrived: list[FrozenTrial]) -> None:
        """There is one slot more than there are running trials, so no point is chosen early."""
        if rows := self._rows(trial for trial in arrived if trial.number not in self._ids):
            optimizer.add(rows)
        own = {self._ids.pop(each.number): each for each in arrived if each.number in self._ids}
        if self._has_slots:
            with suppress(InvalidRequestError):  # Every particle of a swarm may be out.
                optimizer.update(parallel=len(self._ids) + 1)
        for point_id, trial in own.items():
            told = self._outputs.told(trial, self._complete)
            optimizer.tell(point_id, tuple(told.values()) if len(told) > 1 else told["value"])

    def _restart(self, trial: int) -> Optimizer | None:
        """The trial's number goes into the seed, so that no earlier point is drawn again."""
        trials = [self.finished[number] for number in sorted(self.finished)]
        self._space, self._ids = SearchSpace.of(trials), {}
        self._outputs = Outputs.of(self._outputs.directions, trials)
        if not (rows := self._rows(trials)):
            return None
        self._left = self._planned if self._planned > 0 else _next_length(len(trials)) - len(trials)
        optimizer = Optimizer(
            variables=self._space.variables,
            **self._outputs.keywords,
            variant=self._variant,
            parallel=1 if self._has_slots else None,
            max_evaluations=self._left,
            seed=int(np.random.default_rng([self._seed, trial]).integers(2**32)),
            history=rows[-MAX_ROWS:],
        )
        optimizer.add(rows[:-MAX_ROWS])
        return optimizer

    def _rows(self, trials: Iterable[FrozenTrial]) -> list[Document]:
        return [
            {"point": self._space.point(trial, self._seed)}
            | self._outputs.told(trial, self._complete)
            for trial in trials
            if trial.params
        ]


def _next_length(finished: int) -> int:
    return next((length for length in LENGTHS if length > finished), LATER_GROWTH * finished)
