"""Reads the points at which the outputs are to be predicted."""

from typing import Any

from pso.errors import invalid_request
from pso.problem.spec import ProblemSpec
from pso.request.points import Points, listed, read_points
from pso.schema.form import Form
from pso.types import Array

MAX_POINTS, MAX_PREDICTIONS = 1000, 100_000


class PredictionSchema(Form):
    """The body of a request for predictions."""

    points = Points(MAX_POINTS, required=True, about="Each within the bounds, and on any steps.")


def read_prediction_points(problem: ProblemSpec, body: Any) -> Array:
    """Raises InvalidRequestError."""
    given = listed(problem, PredictionSchema().parse(body)["points"])
    if len(given) > (limit := MAX_PREDICTIONS // problem.outputs.scalars):
        message = f"With so many outputs, at most {limit} points are allowed; got {len(given)}."
        raise invalid_request("points", message)
    return read_points(problem, given, "points.{}", "space")
