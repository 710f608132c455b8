"""Turns keywords, as `pso.minimize` takes them, into a request, a plan and its history."""

from collections.abc import Iterable

from pso.algorithms.catalogue import PARAMETER_NAMES
from pso.errors import Fault, InvalidRequestError
from pso.request.history import History, read_history, with_history
from pso.request.limits import Limits
from pso.request.resolve import resolve
from pso.request.schemas import (
    BenchmarkProblemSchema,
    FunctionRequestSchema,
    OwnProblemSchema,
    RequestSchema,
    StopRulesSchema,
)
from pso.run.plan import Plan
from pso.schema.messages import suggestion
from pso.types import Document

EVALUATOR_FIELDS = "benchmark", "callback", "external"  # A job's problem has one of these.
_STOP_FIELDS = list(StopRulesSchema().fields)
# The forms for a request and for its problem are built once, as that takes as long as using them.
_BENCHMARK_FORMS = RequestSchema(), BenchmarkProblemSchema()
_FUNCTION_FORMS = FunctionRequestSchema(), OwnProblemSchema()
_REQUEST_FIELDS = [name for name in _BENCHMARK_FORMS[0].fields if name not in ("problem", "stop")]
# For a keyword of ours: what scipy, Optuna, scikit-optimize, Hyperopt, pycma, pyswarms and others
# call it, and a hint if the name is not the only difference.
_PEER_KEYWORDS = {
    "objectives": (
        "direction directions maximize mode",
        'Use objectives=["minimize"] or ["maximize"].',
    ),
    "max_evaluations": (
        "n_trials n_calls n_iter max_evals maxfev maxfevals maxfun max_nfev budget num_samples",
        "",
    ),
    "max_iterations": ("maxiter max_iter niter iters n_gen generations", ""),
    "max_seconds": ("timeout max_time maxtime time_limit", ""),
    "target": ("ftarget f_min loss_threshold", ""),
    "stall_tolerance": ("tol atol ftol tolfun", "Use stall_tolerance, with stall_evaluations."),
    "initial_points": ("x0 init init_pos points_to_evaluate", "Use initial_points=[point]."),
    "history": ("y0", 'Use history=[{"point": …, "value": …}].'),
    "bounds": ("lb ub xl xu", "Use bounds=[(low, high), …]."),
    "variables": (
        "space search_space param_space param_distributions pbounds integrality",
        'Use variables=[{"name": "x", "min": 0, "max": 1}, …].',
    ),
    "variant": ("method algo algorithm sampler strategy", "Use variant, or leave it to `auto`."),
    "parameters": (
        "popsize pop_size n_particles swarmsize n_initial_points n_startup_trials",
        "Use parameters={'swarm_size': …}.",
    ),
    "seed": ("random_state rng rstate", "Use seed, with a whole number."),
    "parallel": ("n_jobs workers num_workers n_processes", "Use parallel, with 1 or more."),
    "on_evaluation": ("callback callbacks", "Use on_evaluation, with a function of one row."),
    "progress": ("verbose disp show_progress_bar show_progressbar", "Use progress=True."),
}


def plan_of(
    keywords: Document, benchmark: str | None = None, others: Iterable[str] = ()
) -> tuple[Plan, History | None]:
    """`others` are the caller's own keywords, which are suggested for a mistyped one."""
    form, problem_form = _FUNCTION_FORMS if benchmark is None else _BENCHMARK_FORMS
    problem_fields = [name for name in problem_form.fields if name != "benchmark"]
    request = _request(keywords, problem_fields, _REQUEST_FIELDS, others)
    request["problem"] |= {} if benchmark is None else {"benchmark": benchmark}
    plan, rows = resolve(request, form, Limits()), keywords.get("history")
    if rows is None or not len(rows):
        return plan, None
    history = read_history(plan.problem, rows)
    return with_history(plan, history.counts), history


def job_request(keywords: Document) -> Document:
    """Return the request of a job, which has some more fields. The service validates it."""
    problem_form = (_BENCHMARK_FORMS if keywords.get("benchmark") else _FUNCTION_FORMS)[1]
    problem_fields = [*problem_form.fields, *EVALUATOR_FIELDS]
    return _request(keywords, problem_fields, [*_REQUEST_FIELDS, "name", "labels", "webhook"])


def _request(
    keywords: Document, problem: list[str], top_level: list[str], others: Iterable[str] = ()
) -> Document:
    """Put each keyword in its place, given the fields of the problem and of the top level."""
    known = [*problem, *_STOP_FIELDS, *top_level]
    if unknown := [name for name in keywords if name not in known]:
        known += others
        raise InvalidRequestError(Fault(name, _unknown_keyword(name, known)) for name in unknown)

    def part(names: list[str]) -> Document:
        return {name: keywords[name] for name in keywords if name in names}

    return part(top_level) | {"problem": part(problem), "stop": part(_STOP_FIELDS)}


def _unknown_keyword(name: str, known: list[str]) -> str:
    if name in PARAMETER_NAMES:
        return f"Pass it as parameters={{'{name}': …}}."
    if name in ("args", "kwargs"):
        return "Unknown keyword. Bind further arguments to your function with functools.partial."
    for ours, (theirs, hint) in _PEER_KEYWORDS.items():
        if name in theirs.split() and ours in known:
            return f"Unknown keyword. {hint or f'Use {ours}.'}"
    return f"Unknown keyword. {suggestion(name, known)}"
