"""A checked request, as the objects that a run is made from."""

import json
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any

from pso.algorithm import Algorithm
from pso.auto.polish import Polished
from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.instance import Instance
from pso.box import Box
from pso.linear.repair import Repair
from pso.linear.system import System
from pso.notation import Notation
from pso.outputs import Outputs
from pso.parameters import configure
from pso.shape import Shape
from pso.space import Space
from pso.stopping import Stop
from pso.strategies.random_search import RandomSearch
from pso.types import Array, Document
from pso.variants import VARIANTS, Variant

MAX_LISTED_NUMBERS = 2_000_000


@dataclass(frozen=True)
class Plan:
    """Its fields are JSON, so any process can rebuild a plan. Later defaults do not change it."""

    request: Document  # with every default filled in
    default_budget: bool  # whether the budget is a default too
    resumed_at: int = 0  # the evaluations that were spent when the run was last taken up again

    @cached_property
    def problem(self) -> Document:
        problem: Document = self.request["problem"]
        return problem

    @property
    def variant(self) -> Variant:
        return VARIANTS[self.request["variant"]]

    @property
    def deterministic(self) -> bool:
        return bool(self.problem.get("deterministic"))

    @cached_property
    def noisy(self) -> bool:
        return bool(self.problem.get("noisy"))

    @cached_property
    def characters(self) -> int:
        """Of the request as JSON."""
        return len(json.dumps(self.request))

    @cached_property
    def notation(self) -> Notation:
        problem = self.problem
        if "benchmark" in problem:
            variables = BENCHMARKS[problem["benchmark"]].variables
            return Notation(problem["dimensions"], variables, named=False)
        variables = problem.get("variables", ())
        return Notation(problem["dimensions"], variables, named=bool(variables))

    @cached_property
    def space(self) -> Space:
        if variables := self.notation.variables:
            return Space.of(variables)
        return Space(Box.of(self.problem["bounds"], self.problem["dimensions"]))

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs.of(self.problem)

    @cached_property
    def objectives(self) -> int:
        return self.outputs.objectives

    @cached_property
    def repair(self) -> Repair | None:
        if not (given := self.problem.get("linear_constraints")):
            return None
        return Repair(System.of(given, self.notation.names, self.space.whole), self.space)

    @cached_property
    def shape(self) -> Shape:
        system = self.repair.system if self.repair else None
        return Shape(self.space, self.outputs, system, self.noisy)

    @cached_property
    def initial_points(self) -> Array:
        return self.notation.points(self.request.get("initial_points", []))

    @cached_property
    def every_point(self) -> Array | None:
        """All that a deterministic run may evaluate, if they are few enough to list."""
        width = self.problem["dimensions"] + len(self.problem.get("linear_constraints", ()))
        if not self.deterministic or self.space.size > MAX_LISTED_NUMBERS // width:
            return None
        points = self.space.every_point()
        return points[self.repair.system.holds(points)] if self.repair else points

    @cached_property
    def exhausted_at(self) -> float:
        """After so many evaluations, every point has been tried."""
        if self.deterministic and self.repair and self.every_point is not None:
            return len(self.every_point)
        if self.deterministic or (self.space.size == 1 and not self.noisy):
            return self.space.size
        return inf

    @cached_property
    def benchmark(self) -> Instance:
        return Instance.of(self.problem)

    @cached_property
    def algorithm(self) -> Algorithm[Any]:
        if self.space.size == 1:
            return RandomSearch(swarm_size=1)  # every variable is fixed
        algorithm = self.variant.serving(self.objectives)
        assert algorithm, "the request was checked"
        algorithm = configure(algorithm, self.request["parameters"])
        return Polished(algorithm) if self.polished else algorithm

    @cached_property
    def polished(self) -> bool:
        return bool(self.request.get("polish")) and not self.variant.polishes_itself

    @property
    def least_batch(self) -> int:
        """The fewest points that the algorithm proposes at once."""
        parameters = self.request["parameters"]
        return 1 if self.polished else int(parameters.get("min_batch", parameters["swarm_size"]))

    @cached_property
    def stop(self) -> Stop:
        rules = dict(self.request["stop"])
        if "target" in rules:
            rules["target"] *= float(self.outputs.sign)
        if iteration_cost(self.request) == rules["max_evaluations"]:
            rules["budget_rule"] = "max_iterations"
        if self.polished and iteration_cost(self.request):
            del rules["max_iterations"]  # it has set the budget, which is then spent in full
        return Stop(**rules, resumed_at=self.resumed_at)

    @cached_property
    def search_stop(self) -> Stop:
        return self.stop.before_repeats() if self.noisy else self.stop

    def warnings(self, stop_reason: str | None = None) -> list[str]:
        warnings = [self.variant.caveat] if self.variant.caveat else []
        if (
            given := len(self.request.get("initial_points", ()))
        ) > self.search_stop.max_evaluations:
            warnings.append(f"The budget is too small to evaluate all {given} initial_points.")
        unmet = sorted(self.request["stop"].keys() - {"max_evaluations", "stall_tolerance"})
        if stop_reason == "max_evaluations" and self.default_budget and unmet:
            warnings.append(
                f"The default budget of {self.stop.max_evaluations} evaluations ran out before "
                f"{' or '.join(unmet)} was reached. Set max_evaluations to allow more."
            )
        return warnings


def iteration_cost(request: Document) -> int | None:
    """N (T + 1), if the request gives T and its variant takes that for a budget."""
    iterations: int | None = request["stop"].get("max_iterations")
    if iterations is None or not VARIANTS[request["variant"]].fixed_batches:
        return None
    return int(request["parameters"]["swarm_size"]) * (iterations + 1)
