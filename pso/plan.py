"""A checked request, as the objects that a run is made from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pso.algorithm import Algorithm
from pso.benchmarks.instance import Instance
from pso.parameters import configure
from pso.space import Box, Space
from pso.stopping import Stop
from pso.strategies.random_search import RandomSearch
from pso.types import Document
from pso.variants import VARIANTS, Variant


@dataclass(frozen=True)
class Plan:
    """Both fields are JSON, so any process can rebuild a plan. Later defaults do not change it."""

    request: Document  # with every default filled in
    default_budget: bool  # whether the budget is a default too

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

    @cached_property
    def sign(self) -> float:
        """Turns the user's values into ones to minimize, and back."""
        return -1.0 if self.problem.get("objectives") == ["maximize"] else 1.0

    @cached_property
    def benchmark(self) -> Instance:
        return Instance.of(self.problem)

    @cached_property
    def algorithm(self) -> Algorithm[Any]:
        if self.space.size == 1:
            return RandomSearch(swarm_size=1)  # every variable is fixed
        return configure(self.variant.algorithm, self.request["parameters"])

    @cached_property
    def stop(self) -> Stop:
        rules = dict(self.request["stop"])
        if "target" in rules:
            rules["target"] *= self.sign
        return Stop(**rules)

    def warnings(self, stop_reason: str | None = None) -> list[str]:
        warnings = [self.variant.caveat] if self.variant.caveat else []
        unmet = sorted(self.request["stop"].keys() - {"max_evaluations", "stall_tolerance"})
        if stop_reason == "max_evaluations" and self.default_budget and unmet:
            warnings.append(
                f"The default budget of {self.stop.max_evaluations} evaluations ran out before "
                f"{' or '.join(unmet)} was reached. Set max_evaluations to allow more."
            )
        return warnings
