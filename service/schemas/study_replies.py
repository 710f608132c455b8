"""The responses of the studies' routes, for the OpenAPI document."""

from typing import Any

from marshmallow import fields, validate

from service.schemas.replies import Envelope, JobError, Reply, always, page_of
from worker.jobs.record import STATUSES


def _figure(about: str = "") -> Any:
    return always(fields.Float, null=True, about=about)


def _sometimes(kind: Any, *arguments: Any, about: str) -> Any:
    return kind(*arguments, allow_none=True, metadata={"description": about})


def _problem() -> Any:
    return always(fields.Integer, about="Its index in `problems`.")


def _reference_point() -> Any:
    about = "For a front: the one point that bounds every run's hypervolume."
    return _sometimes(fields.List, fields.Float(), about=about)


class StudyProgress(Reply):
    fraction = always(fields.Float)
    runs = always(fields.Integer, about="In the whole study.")
    succeeded = always(fields.Integer)
    failed = always(fields.Integer)
    evaluations = always(fields.Integer)
    last_error = always(fields.String, null=True, about="Why a run or an evaluator last failed.")


class Summary(Reply):
    problem = _problem()
    variant = always(fields.String)
    runs = always(fields.Integer, about="Those that succeeded or failed.")
    failed = always(fields.Integer)
    best = _figure("Of the feasible runs' best values, or of their hypervolumes.")
    q1, median, q3, worst, mean = (_figure() for _ in range(5))
    std = _figure("Of a sample; null for fewer than two runs.")
    infeasible = _sometimes(fields.Integer, about="With constraints: the runs that broke some.")
    success_rate = _sometimes(fields.Float, about="With a target: the share of runs that met it.")
    evaluations_to_target = _sometimes(fields.Float, about="The median of the runs that met it.")
    reference_point = _reference_point()


class Pair(Reply):
    a = always(fields.String)
    b = always(fields.String)
    p = _figure("Conover's test, Holm-corrected; null with too few runs.")
    better = always(fields.String, null=True, about="Null unless p is below 0.05.")


class Tests(Reply):
    problem = _problem()
    kruskal_p = _figure("Null unless two variants have a run that succeeded.")
    pairs = always(fields.List, fields.Nested(Pair))


class Rank(Reply):
    variant = always(fields.String)
    mean_rank = always(fields.Float, about="Its place from 1, averaged over the problems.")


class Comparison(Reply):
    summary = always(fields.List, fields.Nested(Summary))
    tests = always(fields.List, fields.Nested(Tests))
    ranking = always(fields.List, fields.Nested(Rank), about="Best first.")


class Study(Envelope):
    progress = always(fields.Nested, StudyProgress)
    result = always(fields.Nested, Comparison, null=True)


class Run(Reply):
    run = always(fields.Integer, about="Its number, from 0.")
    problem = _problem()
    variant = always(fields.String)
    seed = always(fields.Integer)
    status = always(fields.String, validate=validate.OneOf(STATUSES))
    best_value = _figure("This and the other figures are those of a job's result.")
    feasible = always(fields.Boolean, null=True)
    violation = _figure()
    evaluations = always(fields.Integer, null=True)
    iterations = always(fields.Integer, null=True)
    stop_reason = always(fields.String, null=True)
    hypervolume = _sometimes(fields.Float, about="For a front.")
    reference_point = _reference_point()
    warnings = always(fields.List, fields.String())
    error = always(fields.Nested, JobError, null=True)
    job_id = always(fields.String, null=True, about="For a callback: the job with its evaluations.")


StudyPage = page_of("StudyPage", Study)
RunPage = page_of("RunPage", Run)
