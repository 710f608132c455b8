"""`pso.minimize`: a whole run in the caller's own process."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from time import monotonic
from typing import Any

from threadpoolctl import threadpool_limits

from pso import fast
from pso.errors import Fault, InvalidRequestError
from pso.objective import all_at_once, one_by_one
from pso.plan import Plan
from pso.request.forms import BenchmarkProblem, FunctionRequest, OwnProblem, Request, StopRules
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.wording import shown, suggestion
from pso.result import Result
from pso.run import Run
from pso.types import Array, Document
from pso.variants import PARAMETER_NAMES

_STOP_FIELDS = list(StopRules().fields)
# The request's form and its problem's, which take as long to make as to use.
_BENCHMARK_FORMS = Request(), BenchmarkProblem()
_FUNCTION_FORMS = FunctionRequest(), OwnProblem()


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

    `f` takes one point: an array, or with `variables` a dict. It returns a number, or one for each
    of several objectives; with `constraints`, a pair of that and the constraint values. With
    `vectorized`, it takes an (n, d) array and returns arrays of n rows. None, NaN and ±inf mark a
    point as invalid. Its exceptions propagate.

    `options` are the fields of a job's `problem` (variables, dimensions, objectives,
    reference_point, constraints, equality_tolerance, linear_constraints, deterministic, noisy;
    for a benchmark shift, rotate, instance) and of its `stop` (max_evaluations, max_iterations,
    target, max_seconds, stall_iterations, stall_tolerance).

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
    """Run a plan to its end: on `f`, or else on its benchmark."""
    if f is None or vectorized:  # calls for one point each would outweigh what the kernels save
        fast.use_by_default()
    started = monotonic()
    if f is None:
        evaluate: Callable[[Array], Array] = plan.benchmark
    elif vectorized:
        evaluate = all_at_once(f, plan)
    else:
        evaluate = one_by_one(f, plan, deadline=started + plan.stop.max_seconds)

    run = Run(plan)
    # A matrix product's last bits depend on the number of BLAS threads, and a worker has one.
    uses_blas = plan.problem.get("rotate") or plan.algorithm.uses_blas or plan.repair
    with threadpool_limits(1) if uses_blas else nullcontext():
        while not run.stop_reason:
            run.tell(evaluate(run.points()), monotonic() - started)
    return replace(run.result(), packed_trace=run.take_trace())


def _plan(f: object, request: Document, options: Document) -> Plan:
    if not (isinstance(f, str) or callable(f)):
        raise TypeError(f"Expected a function or a benchmark's name; got {shown(f)}.")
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
