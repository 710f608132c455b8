"""Infers a problem's variables from the finished trials of a study.

Optuna declares no search space: the objective asks for each parameter as it runs. So the trials are
the only evidence of which parameters there are, and of which ones depend on others.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from math import isclose
from typing import NamedTuple, Self

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from pso.integrations.optuna.ranges import Range, random_number
from pso.request.variables import MAX_CHOICES, MAX_INTEGER_BOUND, MIN_RELATIVE_STEP
from pso.types import Document

MAX_PARENT_LEVELS = 64  # An integer with more values would explain any absence by chance.
_FRACTIONS = FloatDistribution(0, 1)


class Condition(NamedTuple):
    """A parameter exists if its parent has one of these numbers."""

    parent: str
    numbers: frozenset[float]


class Parameter(NamedTuple):
    """One parameter of the study, and the variable that stands for it."""

    variable: str  # Optuna allows names that a variable cannot have.
    distribution: BaseDistribution | None  # With None, the variable is a fraction of any range.
    condition: Condition | None = None
    is_optional: bool = False  # whether some trials lack it, and no condition explains which


@dataclass
class FixedParameters:
    """Finds the parameters that something else keeps constant, as `PartialFixedSampler` does.

    Those had the same value in two trials, neither of which asked the sampler for it.
    """

    values: Document = field(default_factory=dict)
    _unasked: Document = field(default_factory=dict)  # the last value of each candidate

    def observe(self, trial: FrozenTrial, asked: set[str]) -> None:
        for name, value in trial.params.items():
            is_repeated = name in self._unasked and self._unasked.pop(name) == value
            self.values.pop(name, None)
            if name not in asked and not trial.distributions[name].single():
                self._unasked[name] = value
                self.values |= {name: value} if is_repeated else {}


@dataclass(frozen=True)
class SearchSpace:
    """The parameters by name, in the order in which they first appeared."""

    parameters: dict[str, Parameter]
    fixed: Document  # These have no variable, and a trial with other values is of another problem.

    @classmethod
    def of(cls, trials: Sequence[FrozenTrial], fixed: Document) -> Self:
        space = cls({}, dict(fixed))
        trials = list(filter(space.has_fixed_values, trials))
        for name in dict.fromkeys(x for trial in trials for x in trial.params if x not in fixed):
            present = [trial for trial in trials if name in trial.params]
            absent = [trial for trial in trials if name not in trial.params and _is_whole(trial)]
            condition = space._simplest_condition(present, absent) if absent else None
            distribution = _settled([trial.distributions[name] for trial in present])
            variable, is_optional = f"x{len(space.parameters)}", bool(absent) and not condition
            space.parameters[name] = Parameter(variable, distribution, condition, is_optional)
        return space

    @property
    def variables(self) -> list[Document]:
        return [
            {"name": each.variable} | _variable(each.distribution) | self._when(each.condition)
            for each in self.parameters.values()
        ]

    def has_fixed_values(self, trial: FrozenTrial) -> bool:
        return all(trial.params.get(name, value) == value for name, value in self.fixed.items())

    def describes(self, trial: FrozenTrial) -> bool:
        """Whether the trial has the parameters and the ranges that this space predicts."""
        for name, (_, distribution, condition, is_optional) in self.parameters.items():
            is_active = not condition or self._number(trial, condition.parent) in condition.numbers
            if name in trial.params:
                if not is_active or distribution not in (None, trial.distributions[name]):
                    return False
            elif is_active and _is_whole(trial) and not is_optional:
                return False
        return trial.params.keys() <= self.parameters.keys() | self.fixed.keys()

    def knows_point_of(self, running: FrozenTrial) -> bool:
        """Whether a running trial has all its parameters by now, each within its range."""
        given = list(running.params.items())  # Another thread may be adding to them.
        pairs = [(running.distributions[name], value) for name, value in given]
        is_inside = all(Range.of(each).contains(each.to_internal_repr(x)) for each, x in pairs)
        return bool(
            given and is_inside and self.has_fixed_values(running) and self.describes(running)
        )

    def point(self, trial: FrozenTrial, seed: int) -> Document:
        """A parameter that the trial lacks had no effect on it, so any number will do."""
        point = {}
        for name, (variable, distribution, *_) in self.parameters.items():
            number = self._number(trial, name)
            if number is None:
                number = random_number(distribution or _FRACTIONS, seed, trial.number, name)
            point[variable] = number
        return point

    def number(self, point: Document, name: str, distribution: BaseDistribution) -> float | None:
        """Return the number that a point gives a parameter of this distribution, if it has one."""
        if not (parameter := self.parameters.get(name)) or parameter.variable not in point:
            return None
        wanted, number = Range.of(distribution), point[parameter.variable]
        if parameter.distribution == distribution:
            return wanted.nearest(number)
        return wanted.at(Range.of(parameter.distribution or _FRACTIONS).fraction(number))

    def was_made_at(self, point: Document, trial: FrozenTrial) -> bool:
        """Whether the trial has the point's values. Fixed parameters may have replaced some."""
        pairs = (
            (self.number(point, name, each), each.to_internal_repr(trial.params[name]))
            for name, each in trial.distributions.items()
            if not (each.single() or name in self.fixed)
        )
        is_same = (ours is not None and isclose(ours, made, rel_tol=1e-12) for ours, made in pairs)
        return self.has_fixed_values(trial) and all(is_same)

    def _number(self, trial: FrozenTrial, name: str) -> float | None:
        """Return the value of a parameter's variable in a trial, if it has one."""
        if name not in trial.params:
            return None
        known, own = self.parameters[name].distribution, trial.distributions[name]
        with suppress(ValueError):  # An added trial may have other choices.
            number = (known or own).to_internal_repr(trial.params[name])
            return number if known else Range.of(own).fraction(number)
        return None

    def _simplest_condition(
        self, present: list[FrozenTrial], absent: list[FrozenTrial]
    ) -> Condition | None:
        """Of the parents that tell these trials apart, choose the one with the fewest values."""
        explanations = self._explanations(present, absent)
        return min(explanations, key=lambda each: each[0], default=(0, None))[1]

    def _explanations(
        self, present: list[FrozenTrial], absent: list[FrozenTrial]
    ) -> Iterator[tuple[int, Condition]]:
        for name, parameter in self.parameters.items():
            if levels := _levels(parameter.distribution):
                given = {self._number(trial, name) for trial in present}
                others = {self._number(trial, name) for trial in absent} - {None}
                if others and given <= levels and given.isdisjoint(others):
                    yield len(given | others), Condition(name, levels & given)

    def _when(self, condition: Condition | None) -> Document:
        if not condition:
            return {}
        parent = self.parameters[condition.parent].variable
        return {"when": {parent: sorted(map(int, condition.numbers))}}


def _is_whole(trial: FrozenTrial) -> bool:
    """A trial that ended before it reported anything may not have asked for all its parameters."""
    has_ended_early = trial.state in (TrialState.PRUNED, TrialState.FAIL)
    return not has_ended_early or bool(trial.intermediate_values)


def _settled(distributions: list[BaseDistribution]) -> BaseDistribution | None:
    """Return the latest distribution, unless it varies by trial or no variable can express it.

    A range that the user has changed stays for a while, and does not come back.
    """
    low, high, step, _ = Range.of(latest := distributions[-1])
    if isinstance(latest, CategoricalDistribution):
        return latest if high < MAX_CHOICES else None
    runs = [(each, len(list(run))) for each, run in groupby(map(Range.of, distributions))]
    has_returned = len({each for each, _ in runs}) < len(runs)
    varies = has_returned or any(length == 1 for _, length in runs[1:-1])
    size = max(abs(low), abs(high))
    is_too_fine = size > MAX_INTEGER_BOUND or (step or size) < MIN_RELATIVE_STEP * size
    return None if varies or is_too_fine else latest


def _levels(distribution: BaseDistribution | None) -> frozenset[float]:
    """Return the numbers of a distribution that a condition may name."""
    if isinstance(distribution, CategoricalDistribution):
        return frozenset(range(len(distribution.choices)))
    if isinstance(distribution, IntDistribution):
        numbers = range(distribution.low, distribution.high + 1, distribution.step)
        return frozenset(numbers if len(numbers) <= MAX_PARENT_LEVELS else ())
    return frozenset()


def _variable(distribution: BaseDistribution | None) -> Document:
    if isinstance(distribution, CategoricalDistribution):
        return {"choices": list(range(len(distribution.choices)))}
    low, high, step, is_log = Range.of(distribution or _FRACTIONS)
    kind = "integer" if isinstance(distribution, IntDistribution) else "real"
    scale = "log" if is_log else "linear"
    return {"type": kind, "min": low, "max": high, "step": step, "scale": scale}
