"""`pso.minimize`: a whole run in the caller's own process."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from math import isfinite
from time import monotonic
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pso import trace
from pso.accel import dispatch
from pso.algorithms.catalogue import PARAMETER_NAMES
from pso.errors import Fault, InvalidRequestError
from pso.problem.outputs import OutputSpec
from pso.problem.scores import value_shape
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import (
    BenchmarkProblemSchema,
    FunctionRequestSchema,
    OwnProblemSchema,
    RequestSchema,
    StopRulesSchema,
)
from pso.result import Result
from pso.run.loop import Run
from pso.run.plan import Plan
from pso.schema.messages import short_repr, suggestion
from pso.types import Array, Document

_STOP_FIELDS = list(StopRulesSchema().fields)
# The forms for a request and for its problem are built once, as that takes as long as using them.
_BENCHMARK_FORMS = RequestSchema(), BenchmarkProblemSchema()
_FUNCTION_FORMS = FunctionRequestSchema(), OwnProblemSchema()


def minimize(
    f: str | Callable[[Any], Any],
    bounds: Any = None,
    *,
    variant: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    seed: int | None = None,
    polish: bool = False,
    initial_points: Any = None,
    vectorized: bool = False,
    **options: Any,
) -> Result:
    """Optimize a function, or a named benchmark, exactly as a job with the same fields would.

    `f` takes one point, which is an array, or a dict if `variables` is given. It returns a number,
    or one number per objective. With `constraints` it returns a pair (value, constraint values).
    With `vectorized` it takes an (n, d) array and returns arrays of n rows. None, NaN, ±inf and
    masked values mark a point as invalid. An exception from `f` propagates to the caller.

    `options` are the fields of a job's `problem` (variables, dimensions, objectives,
    reference_point, constraints, equality_tolerance, linear_constraints, deterministic, noisy;
    for a benchmark shift, rotate, instance) and of its `stop` (max_evaluations, max_iterations,
    target, max_seconds, stall_iterations, stall_tolerance, first_valid_within).

    Raises InvalidRequestError for bad arguments, and NoValidPointError if no point was valid.
    """
    request = {
        "variant": variant,
        "parameters": parameters,
        "seed": seed,
        "polish": polish,
        "initial_points": initial_points,
    }
    plan = _plan(f, request, {"bounds": bounds, **options})
    return solve(plan, None if isinstance(f, str) else f, vectorized)


def solve(plan: Plan, f: Callable[[Any], Any] | None = None, vectorized: bool = False) -> Result:
    """Run a plan to its end, on `f` or, without `f`, on the plan's benchmark."""
    if f is None or vectorized:  # with a Python call per point, the kernels would save too little
        dispatch.use_by_default()
    started = monotonic()
    if f is None:
        evaluate: Callable[[Array], Array] = plan.benchmark
    elif vectorized:
        evaluate = partial(_evaluate_batch, f, plan)
    else:
        evaluate = partial(_evaluate_each, f, plan, started + plan.stop.max_seconds)

    run = Run(plan)
    # A matrix product's last bits depend on the number of BLAS threads, and a worker has one.
    uses_blas = plan.problem.rotate or plan.algorithm.uses_blas or plan.repair
    with _one_blas_thread() if uses_blas else nullcontext():
        while not run.stop_reason:
            run.tell(evaluate(run.propose()), monotonic() - started)
    return replace(run.result(), packed_trace=trace.pack(run.trace_rows))


def _one_blas_thread() -> AbstractContextManager[Any]:
    # The limit applies only to libraries that are loaded, and scipy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    limit: AbstractContextManager[Any] = threadpool_limits(1)
    return limit


def _plan(f: object, request: Document, options: Document) -> Plan:
    if not (isinstance(f, str) or callable(f)):
        raise TypeError(f"Expected a function or a benchmark's name; got {short_repr(f)}.")
    named = {"benchmark": f} if isinstance(f, str) else {}
    form, problem_form = _BENCHMARK_FORMS if named else _FUNCTION_FORMS
    known = [*problem_form.fields, *_STOP_FIELDS, *request, "vectorized"]
    known = [name for name in known if name != "benchmark"]
    if unknown := [name for name in options if name not in known]:
        raise InvalidRequestError(Fault(name, _unknown_keyword(name, known)) for name in unknown)
    stop = {name: options.pop(name, None) for name in _STOP_FIELDS}
    return resolve({**request, "problem": options | named, "stop": stop}, form, Limits())


def _unknown_keyword(name: str, known: list[str]) -> str:
    if name in PARAMETER_NAMES:
        return f"Pass it as parameters={{'{name}': …}}."
    return f"Unknown keyword. {suggestion(name, known)}"


def _evaluate_batch(f: Callable[[Any], Any], plan: Plan, points: Array) -> Array:
    outputs, count = plan.outputs, len(points)
    if not count:
        return outputs.stack([])
    returned = f(plan.codec.table(points))
    if not outputs.constraints:
        return _table(returned, count, outputs.objectives, "objective")
    values, constraints = _pair(returned)
    values = _table(values, count, outputs.objectives, "objective")
    return np.column_stack([values, _table(constraints, count, outputs.constraints, "constraint")])


def _evaluate_each(f: Callable[[Any], Any], plan: Plan, deadline: float, points: Array) -> Array:
    """Call `f` once per point. After the deadline, return only the observations so far."""
    outputs, width = plan.outputs, plan.outputs.width
    observations = np.empty(value_shape(len(points), width))
    for row, point in enumerate(plan.codec.arguments(points)):
        returned = f(point)
        is_plain = width == 1 and isinstance(returned, float)
        observations[row] = returned if is_plain else _observation(returned, outputs)
        if monotonic() > deadline:
            return observations[: row + 1]
    return observations


def _observation(returned: Any, outputs: OutputSpec) -> Array | float:
    if not outputs.constraints or _is_invalid(returned):
        return _row(returned, outputs.objectives, "objective")
    value, constraints = _pair(returned)
    observation = np.empty(outputs.width)
    observation[: outputs.objectives] = _row(value, outputs.objectives, "objective")
    observation[outputs.objectives :] = _row(constraints, outputs.constraints, "constraint")
    return observation


def _row(returned: Any, count: int, what: str) -> Array | float:
    if _is_invalid(returned):
        return np.nan
    single = "a number" if what == "objective" else f"one {what} value"
    expected = single if count == 1 else f"{count} numbers, one per {what}"
    return _numbers(returned, value_shape(1, count)[1:], expected)


def _table(returned: Any, count: int, width: int, what: str) -> Array:
    each = "one per row" if width == 1 else f"a row per point and a column per {what}"
    shape = value_shape(count, width)
    return _numbers(returned, shape, f"{' × '.join(map(str, shape))} numbers, {each}")


def _is_invalid(value: Any) -> bool:
    if isinstance(value, np.ma.MaskedArray):
        return not value.ndim and bool(np.ma.is_masked(value))
    return value is None or (isinstance(value, float | np.floating) and not isfinite(value))


def _masked_as_nan(value: Any) -> Any:
    """Converting a masked array to a plain one would expose the numbers under its mask."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _masked_as_nan(value.tolist())
    if isinstance(value, list | tuple):
        return [item if isinstance(item, float) else _masked_as_nan(item) for item in value]
    return value


def _pair(returned: Any) -> tuple[Any, Any]:
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        got = short_repr(returned)
        raise TypeError(f"The objective must return (value, constraints); got {got}.")
    if any(isinstance(x, bool | np.bool_) for x in np.asarray(returned[1], object).flat):
        raise TypeError("A constraint's value is a number to compare with 0; got true or false.")
    return returned[0], returned[1]


def _numbers(returned: Any, shape: tuple[int, ...], expected: str) -> Array:
    try:
        values = np.asarray(_masked_as_nan(returned), dtype=float)
        # Only axes of length 1 may differ: a transposed table would be scrambled.
        if values.squeeze().shape == tuple(length for length in shape if length != 1):
            return values.reshape(shape)
        got = f"an array of shape {values.shape}" if values.size > 6 else short_repr(returned)
    except (TypeError, ValueError):
        got = short_repr(returned)
    raise TypeError(f"The objective must return {expected}; got {got}.")
