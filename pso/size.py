"""Estimates, on the high side, of the bytes that a run takes up in a store and in a worker."""

from pso import trace
from pso.algorithm import Footprint
from pso.plan import Plan

_NUMBER = 8
_RECORD = 8192  # the job's own fields, and a checkpoint's header
_LOG_ROW = 24  # an id, and what the store adds to an entry
_LOGGED_NUMBER = 10  # the store's allocator rounds up by as much as a quarter
_AS_TEXT = 25  # a number in JSON
_AS_OBJECTS = 500  # a value in the Python lists and dicts that a reply or a front passes through
_STATE_COPIES = 6  # as it is read, restored, stepped and saved


def stored_bytes(plan: Plan, evaluations: int) -> int:
    """What is kept of a run of so many evaluations. Of a benchmark's, none is logged."""
    batch = plan.request["parameters"]["swarm_size"]
    rows = trace.most_rows(evaluations // batch + 1) * trace.LAYOUT.itemsize
    logged = 0 if "benchmark" in plan.problem else evaluations
    log = logged * (_LOG_ROW + _LOGGED_NUMBER * _width(plan))
    shown = (_kept(plan) + 2) * _width(plan) * _AS_TEXT  # the result, and two bounds
    dimensions = plan.space.box.dimensions
    state = _state_bytes(plan, plan.algorithm.grown(dimensions).footprint(dimensions))
    return _RECORD + state + rows + log + shown


def working_bytes(plan: Plan, checkpoint_bytes: int = 0) -> int:
    """The memory that it takes to advance a run from a checkpoint, and to send its points away."""
    first = plan.algorithm.footprint(plan.space.box.dimensions)
    state = _state_bytes(plan, first)
    growth = max(checkpoint_bytes - state, 0)  # which may all be points of a larger batch
    points = first.points + _kept(plan) + growth // (_NUMBER * _width(plan))
    per_point = plan.objectives * _AS_OBJECTS + _width(plan) * 3 * _AS_TEXT
    return _STATE_COPIES * (state + growth) + points * per_point


def _state_bytes(plan: Plan, footprint: Footprint) -> int:
    points, numbers = footprint
    scores = 2 * points * (plan.objectives + 1)
    return _NUMBER * (numbers + scores + _kept(plan) * _width(plan))


def _kept(plan: Plan) -> int:
    return plan.algorithm.archive_size if plan.objectives > 1 else 1


def _width(plan: Plan) -> int:
    """The numbers in a point and its values."""
    return int(plan.problem["dimensions"]) + plan.objectives
