"""The response schemas of the studies' routes, for the OpenAPI document."""

from functools import partial
from typing import Any

from marshmallow import fields, validate

from pso.schema.protocol import STATUSES
from service.schemas.replies import (
    Envelope,
    JobError,
    Reply,
    WithLastFailure,
    always,
    optional,
    page_of,
)

_optional = partial(optional, null=True)


def _statistic(about: str = "") -> Any:
    return always(fields.Float, null=True, about=about)


def _problem() -> Any:
    return always(fields.Integer, about="The problem's index in `problems`.")


def _reference_point() -> Any:
    about = "With several objectives: the one point that bounds every run's hypervolume."
    return _optional(fields.List, fields.Float(), about=about)


class StudyProgress(WithLastFailure):
    fraction = always(fields.Float)
    runs = always(fields.Integer, about="The number of runs in the whole study.")
    succeeded = always(fields.Integer)
    failed = always(fields.Integer)
    evaluations = always(fields.Integer)


class Summary(Reply):
    problem = _problem()
    variant = always(fields.String)
    runs = always(fields.Integer, about="The number of runs that succeeded or failed.")
    failed = always(fields.Integer)
    best = _statistic("The statistics are of the feasible runs' best values or hypervolumes.")
    q1, median, q3, worst, mean = (_statistic() for _ in range(5))
    std = _statistic("The sample standard deviation, or null for fewer than two runs.")
    infeasible = _optional(fields.Integer, about="With constraints: the runs that violate some.")
    success_rate = _optional(fields.Float, about="The fraction of runs that met the target.")
    evaluations_to_target = _optional(fields.Float, about="The median over runs that met it.")
    reference_point = _reference_point()


class Pair(Reply):
    a = always(fields.String)
    b = always(fields.String)
    p = _statistic("The p-value of Conover's test, Holm-corrected, or null with too few runs.")
    better = always(fields.String, null=True, about="Null unless p is below 0.05.")


class Tests(Reply):
    problem = _problem()
    kruskal_p = _statistic("Null unless two variants have a run that succeeded.")
    pairs = always(fields.List, fields.Nested(Pair))


class Rank(Reply):
    variant = always(fields.String)
    mean_rank = always(fields.Float, about="The rank from 1, averaged over the problems.")


class ProblemConclusion(Reply):
    problem = _problem()
    unbeaten = always(fields.List, fields.String(), about="No other is significantly better.")
    tests = optional(
        fields.Nested, Tests, about="Present if they differ from the result's `tests`."
    )


class Conclusion(Reply):
    winner = always(fields.String, null=True, about="Null unless the tests support one.")
    order = always(fields.List, fields.Nested(Rank), about="Best first.")
    basis = always(fields.List, fields.String(), about="What the order rests on, in sentences.")
    problems = always(fields.List, fields.Nested(ProblemConclusion), about="Those that count.")


class Comparison(Reply):
    summary = always(fields.List, fields.Nested(Summary))
    tests = always(fields.List, fields.Nested(Tests))
    ranking = always(fields.List, fields.Nested(Rank), about="By the final values, best first.")
    conclusion = optional(fields.Nested, Conclusion, about="It counts failures and speed too.")


class Study(Envelope):
    progress = always(fields.Nested, StudyProgress)
    result = always(fields.Nested, Comparison, null=True)


class Run(Reply):
    run = always(fields.Integer, about="The run's number, from 0.")
    problem = _problem()
    variant = always(fields.String)
    seed = always(fields.Integer)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    best_value = _statistic("This and the following fields are as in a job's result.")
    feasible = always(fields.Boolean, null=True)
    violation = _statistic()
    evaluations = always(fields.Integer, null=True)
    iterations = always(fields.Integer, null=True)
    stop_reason = always(fields.String, null=True)
    hypervolume = _optional(fields.Float, about="Only with several objectives.")
    reference_point = _reference_point()
    warnings = always(fields.List, fields.String())
    error = always(fields.Nested, JobError, null=True)
    job_id = always(fields.String, null=True, about="The job that logs a callback's evaluations.")


StudyPage = page_of("StudyPage", Study)
RunPage = page_of("RunPage", Run)
