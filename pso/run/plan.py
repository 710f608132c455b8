"""A plan: a validated request, and the objects that a run builds from it."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

from pso.algorithms.auto.polish import Polished
from pso.algorithms.base import Algorithm
from pso.algorithms.catalogue import VARIANTS, Variant, asynchronous
from pso.algorithms.sampling import RandomSearch
from pso.benchmarks.catalogue import problem_spec
from pso.benchmarks.instance import Instance
from pso.problem.spec import ProblemSpec
from pso.problem.structure import ProblemStructure
from pso.run.stopping import Stop
from pso.schema.parameters import configure
from pso.schema.views import Request
from pso.types import Array

# Nobody expects a run to reach these fields of `stop` before its budget runs out.
_NOT_GOALS = {"max_evaluations", "stall_tolerance", "first_valid_within"}


@dataclass(frozen=True)
class Plan:
    """A plan never changes. It is made from JSON alone, so any process can rebuild it.

    The request has every default filled in, so a release with other defaults runs it the same way.
    """

    request: Request
    default_budget: bool = False  # whether the user left the budget to its default
    resumed_at: int = 0  # the evaluations that had been spent when the run was last resumed

    @cached_property
    def problem(self) -> ProblemSpec:
        return problem_spec(self.request.problem)

    @property
    def variant(self) -> Variant:
        return VARIANTS[self.request.variant]

    @cached_property
    def characters(self) -> int:
        """The length of the request as JSON."""
        return len(json.dumps(self.request.document))

    @cached_property
    def structure(self) -> ProblemStructure:
        guesses = self.problem.space.positions(self.initial_points)
        return replace(self.problem.structure, guesses=guesses)

    @cached_property
    def initial_points(self) -> Array:
        given = self.request.initial_points
        return self.problem.reader.read(given) if given else self.problem.no_rows.points

    @cached_property
    def benchmark(self) -> Instance:
        return Instance.of(self.request.problem)

    @cached_property
    def algorithm(self) -> Algorithm[Any]:
        """The variant with the request's parameters, in its form for batches or for `parallel`."""
        request, is_fixed = self.request, self.problem.space.size == 1
        preset = self.variant.algorithm_for(self.problem.objectives)
        algorithm = (
            RandomSearch(swarm_size=1) if is_fixed else configure(preset, request.parameters)
        )
        algorithm = asynchronous(algorithm, request.parallel) if request.parallel else algorithm
        assert algorithm, "validation refuses a variant that cannot serve the request"
        return Polished(algorithm) if self.polished and not is_fixed else algorithm

    @cached_property
    def polished(self) -> bool:
        return self.request.polish and not self.variant.polishes_itself

    @property
    def swarm_size(self) -> int:
        return int(self.request.parameters["swarm_size"])

    @property
    def min_batch(self) -> int:
        """The fewest points that the algorithm proposes at once."""
        return 1 if self.polished else self.request.parameters.get("min_batch", self.swarm_size)

    @cached_property
    def iteration_size(self) -> int:
        """The values in an iteration, if the run is parallel or its batches are fixed."""
        parallel = self.request.parallel
        return parallel if parallel and not self.variant.is_swarm else self.swarm_size

    @property
    def iteration_budget(self) -> int | None:
        """The evaluations that `max_iterations` stands for, if the variant's batches are fixed."""
        iterations = self.request.stop.max_iterations
        if iterations is None or not self.variant.fixed_batch_size:
            return None
        return self.iteration_size * (iterations + 1)

    @cached_property
    def stop(self) -> Stop:
        given, changes = self.request.stop, dict[str, Any]()
        if given.target is not None:
            changes["target"] = given.target * float(self.problem.outputs.sign)
        if self.iteration_budget == given.max_evaluations:
            changes["budget_rule"] = "max_iterations"
        if self.polished and self.iteration_budget:
            changes["max_iterations"] = inf  # That rule has set the budget, which polish spends.
        return Stop(**{**given.document, **changes}, resumed_at=self.resumed_at)

    @cached_property
    def search_stop(self) -> Stop:
        """The rules for the search itself. A noisy run keeps part of its budget for resampling."""
        return self.stop.before_repeats() if self.problem.noisy else self.stop

    def warnings(self, stop_reason: str | None = None) -> list[str]:
        warnings = [self.variant.caveat] if self.variant.caveat else []
        if (given := len(self.request.initial_points)) > self.search_stop.max_evaluations:
            warnings.append(f"The budget is too small to evaluate all {given} initial_points.")
        unmet = sorted(self.request.stop.document.keys() - _NOT_GOALS)
        if stop_reason == "max_evaluations" and self.default_budget and unmet:
            warnings.append(
                f"The default budget of {self.stop.max_evaluations} evaluations ran out before "
                f"{' or '.join(unmet)} was reached. Set max_evaluations to allow more."
            )
        return warnings
