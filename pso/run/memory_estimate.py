"""Upper estimates of the bytes that a run takes up in the store and in a worker."""

from math import inf

from pso import trace
from pso.algorithms.base import MemoryBound
from pso.algorithms.local.quasi_newton import MAX_JACOBIAN_SIZE
from pso.problem.codec import NUMBER_CHARACTERS
from pso.problem.spec import MAX_LISTED_NUMBERS, ProblemSpec
from pso.run.plan import Plan
from pso.run.resampling import MAX_CANDIDATES
from pso.run.stopping import IDLE_ITERATIONS, MAX_REPEATS

_NUMBER = 8
_RECORD = 8192  # the job's own fields and a checkpoint's header
_LOG_ROW = 24  # an id, and a trailer with the row's times
_LOGGED_NUMBER = 10  # The store's allocator rounds a number's bytes up by as much as a quarter.
_INDEX_ROW = 130  # a fingerprint and the store's overhead for it
_CELL_CHARACTERS = 100  # This many characters of a point in JSON count as one variable.
_AS_OBJECTS = 500  # the bytes of a value in the lists and dicts of a reply or a front
_IN_A_LIST = 80  # the bytes of a simulated number, as text and in a list
_PENDING_POINT = 800  # a pending point's part of a checkpoint's header
_STATE_COPIES = 6  # The state is copied as it is read, restored, advanced and saved.


def point_cells(problem: ProblemSpec) -> int:
    """Return what one point counts against the limit on swarm size × variables."""
    text = problem.codec.characters // _CELL_CHARACTERS
    return max(problem.dimensions, problem.outputs.width - problem.objectives, text)


def stored_bytes(plan: Plan, evaluations: int) -> int:
    """Estimate all that is stored for a run of this length. A benchmark has no evaluation log."""
    problem, iterations = plan.problem, evaluations // plan.min_batch + 3
    if plan.request.parallel:
        iterations = evaluations // (plan.swarm_size if plan.variant.is_swarm else 1) + 3
    elif problem.deterministic or problem.repair:
        iterations = (evaluations + 2) * IDLE_ITERATIONS
    logged, dimensions = 0 if problem.benchmark else evaluations, problem.space.box.dimensions
    index = logged * (_INDEX_ROW + _LOGGED_NUMBER * problem.outputs.scalars) * problem.deterministic
    state = _state_bytes(plan, plan.algorithm.grown(dimensions).memory_bound(dimensions))
    return record_bytes(plan, logged, trace.max_rows(iterations)) + index + state


def record_bytes(plan: Plan, logged: int, trace_rows: int) -> int:
    """Estimate the stored data that users can read, which excludes the checkpoint and the cache."""
    log = logged * (_LOG_ROW + _LOGGED_NUMBER * _width(plan))
    shown = _result_size(plan) * _json_length(plan) + plan.characters * 5 // 4
    return _RECORD + trace_rows * trace.LAYOUT.itemsize + log + shown


def working_bytes(plan: Plan, checkpoint_bytes: int = 0) -> int:
    """Estimate a worker's memory for advancing a run from a checkpoint and sending its points."""
    problem = plan.problem
    first = plan.algorithm.memory_bound(problem.space.box.dimensions)
    state = _state_bytes(plan, first)
    growth = max(checkpoint_bytes - state, 0)  # All of this may be points of a larger batch.
    points = _batch_size(plan, first) + _result_size(plan) + growth // (_NUMBER * _width(plan))
    simulated = problem.outputs.simulated
    per_point = problem.outputs.scalars * _AS_OBJECTS + simulated * _IN_A_LIST
    per_point += 3 * (_json_length(plan) - 2 * NUMBER_CHARACTERS * simulated)
    # These are the matrices of the linear constraints and their repair, and the list of all points.
    rows = 2 * len(problem.linear_constraints)
    tables = _NUMBER * rows * (_width(plan) + rows + points)
    tables += _NUMBER * MAX_LISTED_NUMBERS * (problem.deterministic and problem.space.size < inf)
    return _STATE_COPIES * (state + growth + tables) + points * per_point


def _state_bytes(plan: Plan, bound: MemoryBound) -> int:
    outputs = plan.problem.outputs
    scores = 2 * bound.points * (outputs.width + 1)
    # The state holds the pending batch. An external job stores it again as its pending points.
    copies = 2 if plan.request.problem.external else 1
    points = _result_size(plan) + copies * _batch_size(plan, bound)
    jacobians = min(bound.per_output * (1 + 2 * outputs.constraints), 3 * MAX_JACOBIAN_SIZE)
    numbers = bound.numbers + jacobians + scores + points * _width(plan)
    if not (parallel := plan.request.parallel):
        return _NUMBER * numbers
    # A pending point has a position and a sample too. An iteration's values wait for its trace row.
    numbers += (3 * parallel + max(parallel, plan.swarm_size) * 2) * _width(plan)
    proposals = parallel + bound.points * plan.problem.deterministic
    return _NUMBER * numbers + _PENDING_POINT * proposals


def _batch_size(plan: Plan, bound: MemoryBound) -> int:
    repeats = (MAX_REPEATS + MAX_CANDIDATES) * plan.problem.noisy
    return max(bound.points, len(plan.request.initial_points), plan.request.parallel, repeats)


def _result_size(plan: Plan) -> int:
    return plan.algorithm.archive_size if plan.problem.objectives > 1 else 1


def _width(plan: Plan) -> int:
    """Count the numbers in a point and its observation."""
    return plan.problem.dimensions + plan.problem.outputs.width


def _json_length(plan: Plan) -> int:
    """Bound the JSON length of a point, its observation and their standard errors."""
    return plan.problem.codec.characters + 2 * NUMBER_CHARACTERS * plan.problem.outputs.width
