"""Which runs a study is made of."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pso.outputs import Outputs
from pso.plan import Plan
from pso.request.fields import MAX_INTEGER
from pso.types import Document


class Place(NamedTuple):
    """Where a run stands in its study, by three indices."""

    problem: int
    variant: int
    repeat: int


class Cell(NamedTuple):
    """The defaults that depend on both a problem and a variant."""

    parameters: Document
    stop: Document
    default_budget: bool


@dataclass(frozen=True)
class Design:
    """Runs are numbered from 0: by problem, then by variant, then by seed."""

    request: Document  # a study's, once it is checked

    @property
    def problems(self) -> list[Document]:
        problems: list[Document] = self.request["problems"]
        return problems

    @cached_property
    def names(self) -> list[str]:
        return [variant["name"] for variant in self.request["variants"]]

    @property
    def repeats(self) -> int:
        return int(self.request["runs"])

    @property
    def runs_per_problem(self) -> int:
        return len(self.names) * self.repeats

    @property
    def size(self) -> int:
        return len(self.problems) * self.runs_per_problem

    def place(self, number: int) -> Place:
        cell, repeat = divmod(number, self.repeats)
        return Place(*divmod(cell, len(self.names)), repeat)

    def cell_number(self, number: int) -> int:
        return number // self.repeats

    def numbers(self, problem: int) -> range:
        return range(problem * self.runs_per_problem, (problem + 1) * self.runs_per_problem)

    def in_turn(self, problem: int, turn: int) -> int:
        """A problem's runs start seed by seed, so that the variants advance side by side."""
        repeat, variant = divmod(turn, len(self.names))
        return self.numbers(problem)[variant * self.repeats + repeat]

    def problem(self, number: int) -> Document:
        """That of a run."""
        return self.problems[self.place(number).problem]

    def outputs(self, problem: int) -> Outputs:
        return Outputs.of(self.problems[problem])

    def heading(self, number: int) -> Document:
        """What tells a run from the others."""
        problem, variant, repeat = self.place(number)
        seed = (self.request["seed"] + repeat) % (MAX_INTEGER + 1)
        return {"run": number, "problem": problem, "variant": self.names[variant], "seed": seed}

    def plan(self, number: int, cell: Cell) -> Plan:
        """The very plan that a job gets from the run's problem, variant, rules and seed."""
        problem = self.problem(number)
        variant = self.request["variants"][self.place(number).variant]
        request = {
            "problem": {field: value for field, value in problem.items() if field != "stop"},
            "variant": variant["variant"],
            "parameters": cell.parameters,
            "stop": cell.stop,
            "seed": self.heading(number)["seed"],
            "polish": variant["polish"],
            "initial_points": [],
        }
        return Plan(request, cell.default_budget)


class Study(NamedTuple):
    design: Design
    cells: list[Cell]  # by problem, then by variant

    def plan(self, number: int) -> Plan:
        return self.design.plan(number, self.cells[self.design.cell_number(number)])

    def first_plans(self) -> Iterator[Plan]:
        """One for each cell. The others differ from it only in their seed."""
        return map(self.plan, range(0, self.design.size, self.design.repeats))

    def warnings(self) -> list[str]:
        caveats = (warning for plan in self.first_plans() for warning in plan.warnings())
        return [*dict.fromkeys(caveats), *self._unequal_budgets()]

    def _unequal_budgets(self) -> Iterator[str]:
        count = len(self.design.names)
        for first in range(0, len(self.cells), count):
            budgets = {cell.stop["max_evaluations"] for cell in self.cells[first : first + count]}
            if len(budgets) > 1:
                yield (
                    f"The variants' budgets differ: on problem {first // count}, from "
                    f"{min(budgets)} to {max(budgets)} evaluations. For equal ones, give only "
                    "max_evaluations."
                )
                return
