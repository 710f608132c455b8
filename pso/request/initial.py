"""Validates a request's `initial_points` against its problem."""

from typing import Any

from pso.benchmarks.catalogue import problem_spec
from pso.errors import invalid_request
from pso.problem.codec import NUMBER_CHARACTERS
from pso.request.limits import Limits
from pso.request.points import listed, read_points
from pso.schema.views import Request

MAX_INITIAL_POINTS = 10_000


def resolve_initial_points(request: Request, limits: Limits) -> list[Any]:
    """Return the points in the form in which the objective will get them."""
    if not request.initial_points:
        return []
    problem = problem_spec(request.problem)
    given = listed(problem, request.initial_points)
    # Points are stored with every name and choice written out, even if they were given as rows.
    numbers = problem.codec.characters // NUMBER_CHARACTERS
    if len(given) > (limit := max(limits.initial_numbers // numbers, 1)):
        raise invalid_request("initial_points", f"At most {limit} points of this size are allowed.")
    return problem.codec.documents(read_points(problem, given, "initial_points.{}", "constraints"))
