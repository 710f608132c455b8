"""Keeps a `pso.Optimizer` in step with the trials of one study."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from pso.algorithms.catalogue import VARIANTS
from pso.api import Optimizer, Trial
from pso.errors import InvalidRequestError
from pso.integrations.optuna.outputs import Outputs, is_feasible_and_complete
from pso.integrations.optuna.ranges import random_number
from pso.integrations.optuna.space import FixedParameters, SearchSpace
from pso.request.history import MAX_ROWS
from pso.request.parallel import takes_parallel
from pso.types import Document

# The search converges only as its budget ends. So a study of unknown length is planned up to each
# of these lengths in turn. Beyond them, large budgets leave most trials to the quicker stages.
LENGTHS, LATER_GROWTH = (25, 50, 100, 200, 400), 8
# A killed worker leaves its trial running for ever. So a trial of another process is ignored if so
# many trials for each running one have begun since.
MAX_SUCCESSORS = 4


class _Begun(NamedTuple):
    """A trial that has asked this search for a parameter."""

    space: SearchSpace
    point: Document  # This is empty if the optimizer had none.
    asked: set[str]


class StudySearch:
    """The optimizer restarts from all finished trials whenever its problem no longer fits them.

    Trials are kept by their numbers.
    """

    def __init__(
        self, directions: Sequence[StudyDirection], seed: int, n_trials: int | None, variant: str
    ) -> None:
        self._seed, self._variant, self._planned = seed, VARIANTS[variant], n_trials or 0
        self._has_slots = takes_parallel(self._variant, len(directions))
        self.finished: dict[int, FrozenTrial] = {}
        self._complete: list[FrozenTrial] = []
        self._untold: list[FrozenTrial] = []
        self._begun: dict[int, _Begun] = {}
        self._fixed = FixedParameters()
        self._space, self._outputs = SearchSpace({}, {}), Outputs(tuple(directions), ())
        self._optimizer: Optimizer | None = None
        self._left = 0  # the points that the optimizer's budget still allows
        self._awaited: dict[int, Trial] = {}  # its pending points

    def record(self, trials: Iterable[FrozenTrial]) -> None:
        """Take note of the finished trials that are new."""
        for trial in trials:
            if trial.number not in self.finished and trial.state.is_finished():
                self.finished[trial.number] = trial
                self._untold.append(trial)
                if is_feasible_and_complete(trial):
                    self._complete.append(trial)
                if begun := self._begun.pop(trial.number, None):
                    self._fixed.observe(trial, begun.asked)

    def has_begun(self, trial: int) -> bool:
        return trial in self._begun

    def begin(self, trial: int, trials: Sequence[FrozenTrial]) -> None:
        """Choose a trial's point, given all trials of the study."""
        unrecorded = [each for each in trials if each.number not in self.finished]
        self.record(unrecorded)
        running = _others_running(trial, unrecorded)
        optimizer, self._optimizer = self._optimizer, None  # After an exception, it restarts.
        optimizer = self._updated(optimizer, running) or self._restart(trial, running)
        self._optimizer = optimizer
        # An enqueued trial may be awaited already, if it had all known parameters before this one.
        for proposed in optimizer.ask() if optimizer and trial not in self._awaited else ():
            self._awaited[trial], self._left = proposed, self._left - 1
        point = self._awaited[trial].point if trial in self._awaited else {}
        self._begun[trial], self._planned = _Begun(self._space, point, set()), self._planned - 1

    def number(self, trial: int, name: str, distribution: BaseDistribution) -> float:
        """A parameter that the trial's point lacks gets a random number."""
        space, point, asked = self._begun[trial]
        asked.add(name)
        number = space.number(point, name, distribution)
        return random_number(distribution, self._seed, trial, name) if number is None else number

    def _updated(self, optimizer: Optimizer | None, running: list[FrozenTrial]) -> Optimizer | None:
        """Tell the optimizer of all that has happened. Return None if it cannot go on."""
        arrived, self._untold = self._untold, []
        if not optimizer or self._space.fixed != self._fixed.values:
            return None
        unknown = self._unknown_points(running)
        if self._left <= len(unknown) or not all(map(self._fits, arrived)):
            return None
        if rows := self._rows(each for each in arrived if each.number not in self._awaited):
            optimizer.add(rows)
        own = [(self._awaited.pop(t.number).id, t) for t in arrived if t.number in self._awaited]
        self._add_pending(optimizer, unknown)
        for point_id, trial in own:
            told = self._outputs.told(trial, self._complete)
            optimizer.tell(point_id, tuple(told.values()) if len(told) > 1 else told["value"])
        return None if optimizer.stop_reason else optimizer

    def _fits(self, trial: FrozenTrial) -> bool:
        if not (self._space.describes(trial) and self._outputs.describes(trial)):
            return False
        awaited = self._awaited.get(trial.number)
        return not awaited or self._space.was_made_at(awaited.point, trial)

    def _restart(self, trial: int, running: list[FrozenTrial]) -> Optimizer | None:
        """The trial's number goes into the seed, so that no earlier point is drawn again."""
        trials = [self.finished[number] for number in sorted(self.finished)]
        self._space, self._awaited = SearchSpace.of(trials, self._fixed.values), {}
        self._outputs = Outputs.of(self._outputs.directions, trials)
        if not (self._space.parameters and (rows := self._rows(trials))):
            return None
        unknown = self._unknown_points(running)
        begun = len(trials) + len(running)
        self._left = len(unknown) + (self._planned if self._planned > 0 else _trials_after(begun))
        optimizer = Optimizer(
            variables=self._space.variables,
            **self._outputs.keywords,
            variant=self._variant.name,
            parallel=1 if self._has_slots else None,
            max_evaluations=self._left,
            seed=int(np.random.default_rng([self._seed, trial]).integers(2**32)),
            history=rows[-MAX_ROWS:],
        )
        optimizer.add(rows[:-MAX_ROWS])
        self._add_pending(optimizer, unknown)
        return optimizer

    def _unknown_points(self, running: list[FrozenTrial]) -> dict[int, Document]:
        """Return the points of the running trials that the optimizer has not proposed itself.

        A swarm needs its slots for its particles, and is too random to repeat another's points.
        """
        if self._variant.is_swarm or not self._has_slots:
            return {}
        points = {t.number: self._point_of(t) for t in running if t.number not in self._awaited}
        return {number: point for number, point in points.items() if point}

    def _point_of(self, running: FrozenTrial) -> Document | None:
        """A trial on another thread may have its point, and not yet have asked for all of it."""
        if self._space.knows_point_of(running):
            return self._space.point(running, self._seed)
        begun = self._begun.get(running.number)
        return begun.point if begun and begun.space == self._space else None

    def _add_pending(self, optimizer: Optimizer, points: dict[int, Document]) -> None:
        """Then give it one slot more than there are running trials, so no point is chosen early."""
        if points and not optimizer.stop_reason:
            pending = optimizer.add_pending(list(points.values()))
            self._awaited |= zip(points, pending, strict=True)
            self._left -= len(points)
        if self._has_slots:
            with suppress(InvalidRequestError):  # Every particle of a swarm may be out.
                optimizer.update(parallel=len(self._awaited) + 1)

    def _rows(self, trials: Iterable[FrozenTrial]) -> list[Document]:
        return [
            {"point": self._space.point(trial, self._seed)}
            | self._outputs.told(trial, self._complete)
            for trial in trials
            if trial.params and self._space.has_fixed_values(trial)
        ]


def _others_running(trial: int, trials: list[FrozenTrial]) -> list[FrozenTrial]:
    others = [each for each in trials if each.state == TrialState.RUNNING and each.number != trial]
    oldest = trial - MAX_SUCCESSORS * (len(others) + 1)
    return [each for each in others if each.number >= oldest]


def _trials_after(begun: int) -> int:
    return next((length for length in LENGTHS if length > begun), LATER_GROWTH * begun) - begun
