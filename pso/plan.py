"""A checked request, as the objects that a run is made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pso.algorithm import Algorithm
from pso.benchmarks.catalogue import BENCHMARKS
from pso.benchmarks.instance import Instance
from pso.parameters import configure
from pso.space import Box, Space
from pso.stopping import Stop
from pso.strategies.random_search import RandomSearch
from pso.types import Array, Document
from pso.variants import VARIANTS, Variant


@dataclass(frozen=True)
class Plan:
    """Its fields are JSON, so any process can rebuild a plan. Later defaults do not change it."""

    request: Document  # with every default filled in
    default_budget: bool  # whether the budget is a default too
    resumed_at: int = 0  # the evaluations that were spent when the run was last taken up again

    @property
    def problem(self) -> Document:
        problem: Document = self.request["problem"]
        return problem

    @property
    def variant(self) -> Variant:
        return VARIANTS[self.request["variant"]]

    @cached_property
    def space(self) -> Space:
        return Space(Box.of(self.problem["bounds"], self.problem["dimensions"]))

    @property
    def objectives(self) -> int:
        return len(senses(self.problem))

    @cached_property
    def sign(self) -> Array:
        """Turns the user's values into ones to minimize, and back."""
        return np.where(np.equal(senses(self.problem), "maximize"), -1.0, 1.0).squeeze()

    @cached_property
    def benchmark(self) -> Instance:
        return Instance.of(self.problem)

    @cached_property
    def algorithm(self) -> Algorithm[Any]:
        if self.space.size == 1:
            return RandomSearch(swarm_size=1)  # every variable is fixed
        algorithm = self.variant.serving(self.objectives)
        assert algorithm, "the request was checked"
        return configure(algorithm, self.request["parameters"])

    @cached_property
    def stop(self) -> Stop:
        rules = dict(self.request["stop"])
        if "target" in rules:
            rules["target"] *= float(self.sign)
        if iteration_cost(self.request) == rules["max_evaluations"]:
            rules["budget_rule"] = "max_iterations"
        return Stop(**rules, resumed_at=self.resumed_at)

    def warnings(self, stop_reason: str | None = None) -> list[str]:
        warnings = [self.variant.caveat] if self.variant.caveat else []
        unmet = sorted(self.request["stop"].keys() - {"max_evaluations", "stall_tolerance"})
        if stop_reason == "max_evaluations" and self.default_budget and unmet:
            warnings.append(
                f"The default budget of {self.stop.max_evaluations} evaluations ran out before "
                f"{' or '.join(unmet)} was reached. Set max_evaluations to allow more."
            )
        return warnings


def senses(problem: Document) -> list[str]:
    """For each objective, `minimize` or `maximize`."""
    if "benchmark" in problem:
        return ["minimize"] * BENCHMARKS[problem["benchmark"]].objectives
    return list(problem["objectives"])


def iteration_cost(request: Document) -> int | None:
    """N (T + 1), if the request gives T and its variant takes that for a budget."""
    iterations: int | None = request["stop"].get("max_iterations")
    if iterations is None or not VARIANTS[request["variant"]].fixed_batches:
        return None
    return int(request["parameters"]["swarm_size"]) * (iterations + 1)
