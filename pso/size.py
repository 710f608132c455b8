"""Estimates, on the high side, of the bytes that a run takes up in a store and in a worker."""

from math import inf

from pso import trace
from pso.algorithm import Footprint
from pso.local.newton import MAX_SLOPES
from pso.notation import NUMBER_CHARACTERS
from pso.plan import MAX_LISTED_NUMBERS, Plan
from pso.shortlist import MOST_KEPT
from pso.stopping import IDLE_ITERATIONS, MOST_REPEATS

_NUMBER = 8
_RECORD = 8192  # the job's own fields, and a checkpoint's header
_LOG_ROW = 24  # an id, and what the store adds to an entry
_LOGGED_NUMBER = 10  # the store's allocator rounds up by as much as a quarter
_INDEX_ROW = 130  # a fingerprint, and what the store adds to it
_CELL_CHARACTERS = 100  # of names and choices, which count as one more variable
_AS_OBJECTS = 500  # a value in the Python lists and dicts that a reply or a front passes through
_STATE_COPIES = 6  # as it is read, restored, stepped and saved


def point_cells(plan: Plan) -> int:
    """What a point counts against the limit on swarm size × variables."""
    text = plan.notation.characters // _CELL_CHARACTERS
    return max(int(plan.problem["dimensions"]), plan.outputs.constraints, text)


def stored_bytes(plan: Plan, evaluations: int) -> int:
    """What is kept of a run of so many evaluations. Of a benchmark's, none is logged."""
    iterations = evaluations // plan.least_batch + 3
    if plan.deterministic or plan.repair:
        iterations = (evaluations + 2) * IDLE_ITERATIONS
    logged = 0 if "benchmark" in plan.problem else evaluations
    index = logged * (_INDEX_ROW + _LOGGED_NUMBER * plan.outputs.width) * plan.deterministic
    dimensions = plan.space.box.dimensions
    state = _state_bytes(plan, plan.algorithm.grown(dimensions).footprint(dimensions))
    return record_bytes(plan, logged, trace.most_rows(iterations)) + index + state


def record_bytes(plan: Plan, logged: int, trace_rows: int) -> int:
    """All that can be read of a run, without what it needs to go on."""
    log = logged * (_LOG_ROW + _LOGGED_NUMBER * _width(plan))
    shown = _kept(plan) * _text(plan) + plan.characters * 5 // 4
    return _RECORD + trace_rows * trace.LAYOUT.itemsize + log + shown


def working_bytes(plan: Plan, checkpoint_bytes: int = 0) -> int:
    """The memory that it takes to advance a run from a checkpoint, and to send its points away."""
    first = plan.algorithm.footprint(plan.space.box.dimensions)
    state = _state_bytes(plan, first)
    growth = max(checkpoint_bytes - state, 0)  # which may all be points of a larger batch
    points = _batch(plan, first) + _kept(plan) + growth // (_NUMBER * _width(plan))
    per_point = plan.outputs.width * _AS_OBJECTS + 3 * _text(plan)
    # The matrices of linear constraints and of their repair; a listed space.
    rows = 2 * len(plan.problem.get("linear_constraints", ()))
    tables = _NUMBER * rows * (_width(plan) + rows + points)
    tables += _NUMBER * MAX_LISTED_NUMBERS * (plan.deterministic and plan.space.size < inf)
    return _STATE_COPIES * (state + growth + tables) + points * per_point


def _state_bytes(plan: Plan, footprint: Footprint) -> int:
    scores = 2 * footprint.points * (plan.outputs.width + 1)
    # The open batch is in the state, and an external job's once more on offer.
    copies = 2 if "external" in plan.problem else 1
    points = _kept(plan) + copies * _batch(plan, footprint)
    slopes = min(footprint.per_level * (1 + 2 * plan.outputs.constraints), 3 * MAX_SLOPES)
    return _NUMBER * (footprint.numbers + slopes + scores + points * _width(plan))


def _batch(plan: Plan, footprint: Footprint) -> int:
    given = len(plan.request.get("initial_points", ()))
    return max(footprint.points, given, (MOST_REPEATS + MOST_KEPT) * plan.noisy)


def _kept(plan: Plan) -> int:
    return plan.algorithm.archive_size if plan.objectives > 1 else 1


def _width(plan: Plan) -> int:
    """The numbers in a point and its reading."""
    return int(plan.problem["dimensions"]) + plan.outputs.width


def _text(plan: Plan) -> int:
    """The same as JSON, with standard errors."""
    return plan.notation.characters + 2 * NUMBER_CHARACTERS * plan.outputs.width
