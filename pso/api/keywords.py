"""Turns the keywords of `pso.minimize` and `pso.Optimizer` into a plan and its history."""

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

_STOP_FIELDS = list(StopRulesSchema().fields)
# The forms for a request and for its problem are built once, as that takes as long as using them.
_BENCHMARK_FORMS = RequestSchema(), BenchmarkProblemSchema()
_FUNCTION_FORMS = FunctionRequestSchema(), OwnProblemSchema()
_REQUEST_FIELDS = [name for name in _BENCHMARK_FORMS[0].fields if name not in ("problem", "stop")]


def plan_of(
    keywords: Document, benchmark: str | None = None, others: Iterable[str] = ()
) -> tuple[Plan, History | None]:
    """`others` are the caller's own keywords, which are suggested for a mistyped one."""
    form, problem_form = _FUNCTION_FORMS if benchmark is None else _BENCHMARK_FORMS
    problem_fields = [name for name in problem_form.fields if name != "benchmark"]
    known = [*problem_fields, *_STOP_FIELDS, *_REQUEST_FIELDS]
    if unknown := [name for name in keywords if name not in known]:
        known += others
        raise InvalidRequestError(Fault(name, _unknown_keyword(name, known)) for name in unknown)

    def part(names: list[str]) -> Document:
        return {name: keywords[name] for name in keywords if name in names}

    problem = part(problem_fields) | ({} if benchmark is None else {"benchmark": benchmark})
    request = part(_REQUEST_FIELDS) | {"problem": problem, "stop": part(_STOP_FIELDS)}
    plan, rows = resolve(request, form, Limits()), keywords.get("history")
    if rows is None or not len(rows):
        return plan, None
    history = read_history(plan, rows)
    return with_history(plan, history.counts), history


def _unknown_keyword(name: str, known: list[str]) -> str:
    if name in PARAMETER_NAMES:
        return f"Pass it as parameters={{'{name}': …}}."
    return f"Unknown keyword. {suggestion(name, known)}"
