"""The design of a study: which runs it has, how they are numbered, and the plan of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

from pso.benchmarks.catalogue import problem_spec
from pso.problem.outputs import OutputSpec
from pso.run.plan import Plan
from pso.schema.fields import MAX_INTEGER
from pso.schema.views import Problem, Request, StopRules, Submission, View, list_of
from pso.types import Document


class RunIndex(NamedTuple):
    """A run's position in its study."""

    problem: int
    variant: int
    repeat: int


class ResolvedDefaults(NamedTuple):
    """The defaults of a cell: one pair of a problem and a variant. The field names are stored."""

    parameters: Document
    stop: Document
    default_budget: bool


@dataclass(frozen=True, kw_only=True)
class StudyProblem(Problem):
    """One problem of a study, with the stop rules that apply to it."""

    stop: StopRules = Submission.stop

    parsers: ClassVar = {**Problem.parsers, "stop": StopRules.of}


@dataclass(frozen=True, kw_only=True)
class StudyVariant(View):
    """One variant of a study, with its parameters and the name that it has in the results."""

    name: str
    variant: str
    parameters: Document
    polish: bool


@dataclass(frozen=True, kw_only=True)
class Design(Submission):
    """The view of a study's request. Its runs are numbered by problem, variant and seed."""

    problems: Sequence[StudyProblem]
    variants: Sequence[StudyVariant]
    runs: int  # the number of runs of each variant on each problem

    parsers: ClassVar = {
        "problems": list_of(StudyProblem.of),
        "variants": list_of(StudyVariant.of),
        "stop": StopRules.of,
    }

    @cached_property
    def names(self) -> list[str]:
        return [variant.name for variant in self.variants]

    @property
    def runs_per_problem(self) -> int:
        return len(self.names) * self.runs

    @property
    def size(self) -> int:
        return len(self.problems) * self.runs_per_problem

    def index(self, number: int) -> RunIndex:
        cell, repeat = divmod(number, self.runs)
        return RunIndex(*divmod(cell, len(self.names)), repeat)

    def cell_number(self, number: int) -> int:
        return number // self.runs

    def numbers(self, problem: int) -> range:
        return range(problem * self.runs_per_problem, (problem + 1) * self.runs_per_problem)

    def nth_to_start(self, problem: int, n: int) -> int:
        """Return the nth run of a problem to start. Runs start seed by seed, across variants."""
        repeat, variant = divmod(n, len(self.names))
        return self.numbers(problem)[variant * self.runs + repeat]

    def problem(self, number: int) -> StudyProblem:
        """Return the problem of the run with this number."""
        return self.problems[self.index(number).problem]

    def outputs(self, problem: int) -> OutputSpec:
        return problem_spec(self.problems[problem]).outputs

    def run_fields(self, number: int) -> Document:
        """Return the fields that identify a run."""
        problem, variant, repeat = self.index(number)
        seed = (self.seed + repeat) % (MAX_INTEGER + 1)
        return {"run": number, "problem": problem, "variant": self.names[variant], "seed": seed}

    def plan(self, number: int, cell: ResolvedDefaults) -> Plan:
        """Build exactly the plan that a job with the same problem, variant, rules and seed gets."""
        problem = self.problem(number).document
        variant = self.variants[self.index(number).variant]
        request = {
            "problem": {field: value for field, value in problem.items() if field != "stop"},
            "variant": variant.variant,
            "parameters": cell.parameters,
            "stop": cell.stop,
            "seed": self.run_fields(number)["seed"],
            "polish": variant.polish,
            "initial_points": [],
        }
        return Plan(Request.of(request), cell.default_budget)


class Study(NamedTuple):
    """A validated study: its design, and the resolved defaults from which each run is planned."""

    design: Design
    cells: list[ResolvedDefaults]  # the cells, ordered by problem and then by variant

    def plan(self, number: int) -> Plan:
        return self.design.plan(number, self.cells[self.design.cell_number(number)])

    def first_plans(self) -> Iterator[Plan]:
        """Yield the first plan of each cell. A cell's other plans differ only in their seed."""
        return map(self.plan, range(0, self.design.size, self.design.runs))

    def warnings(self) -> list[str]:
        caveats = (warning for plan in self.first_plans() for warning in plan.warnings())
        return [*dict.fromkeys(caveats), *self._unequal_budgets()]

    def _unequal_budgets(self) -> Iterator[str]:
        count = len(self.design.names)
        for problem in range(len(self.design.problems)):
            cells = self.cells[problem * count : (problem + 1) * count]
            budgets = {cell.stop["max_evaluations"] for cell in cells}
            if len(budgets) > 1:
                yield (
                    f"The variants' budgets differ: on problem {problem}, from {min(budgets)} to "
                    f"{max(budgets)} evaluations. To make them equal, give only max_evaluations."
                )
                return
