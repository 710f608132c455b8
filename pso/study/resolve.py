"""Turns a study's raw request into its design, using the steps that validate a job's request."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from time import monotonic
from typing import Any

from pso.errors import Fault, invalid_request
from pso.request.limits import Limits
from pso.request.resolve import STEPS, ResolveStep, apply_steps, draw_seed
from pso.request.stop import sets_budget
from pso.run.memory_estimate import record_bytes
from pso.run.plan import Plan
from pso.schema.form import Form, raise_if_any
from pso.schema.messages import short_repr
from pso.schema.views import Request
from pso.study import curve
from pso.study.design import Design, ResolvedDefaults, Study, StudyVariant
from pso.types import Document

_BUDGETS = ("max_evaluations", "max_iterations")
_ROW_BYTES = 1000
# These steps run once per cell. The others run once per problem or once per variant.
_JOINT_STEPS = [s for s in STEPS if "problem" in s.needs and s.needs & {"variant", "polish"}]


def resolve_study(document: Any, form: Form, limits: Limits) -> Study:
    """Validate a study's request and fill in its defaults, or raise InvalidRequestError."""
    _refuse_long_lists(document, limits)
    request, faults = form.parse_partial(document)
    checks = _Checks(limits, monotonic() + limits.study_seconds, faults)
    shared = request.get("stop")
    problems = [checks.problem(*each, shared) for each in enumerate(request.get("problems", ()))]
    variants = [checks.variant(*each) for each in enumerate(request.get("variants", ()))]
    cells = [cell for pair in product(problems, variants) if (cell := checks.cell(*pair))]
    faults = [*checks.faults, *_duplicate_names(request), *_too_many_runs(request, limits)]
    raise_if_any(dict.fromkeys(faults))
    request["problems"] = [p.fields["problem"] | {"stop": p.fields["stop"]} for p in problems]
    for index, variant in enumerate(request["variants"]):
        variant["parameters"] = _common_parameters(cells[index :: len(variants)])
    request.setdefault("seed", draw_seed())
    study = Study(Design.of(request), cells)
    _check_storage(study, limits)
    return study


@dataclass
class _Part:
    """A problem, a variant or both, expressed as fields of a job's request."""

    fields: Document
    paths: dict[str, str]  # the path of each field in the study's request
    label: str = ""  # the problem's name, for a fault whose path does not show it


@dataclass
class _Checks:
    limits: Limits
    deadline: float
    faults: list[Fault] = field(default_factory=list)

    def problem(self, index: int, given: Document, shared: Document | None) -> _Part:
        path, own = f"problems.{index}", given.pop("stop", None)
        fields = {"problem": given, "initial_points": []}
        if shared is not None:
            fields["stop"] = _own_or_shared(own, shared)
        paths = {"problem": path, "stop": f"{path}.stop" if own else "stop"}
        return self._check(_Part(fields, paths, f"For problem {index}: "), STEPS)

    def variant(self, index: int, given: Document) -> _Part:
        paths = {name: f"variants.{index}.{name}" for name in ("parameters", "polish")}
        return self._check(_Part(dict(given), paths | {"variant": f"variants.{index}"}), STEPS)

    def cell(self, problem: _Part, variant: _Part) -> ResolvedDefaults | None:
        """Return None once the study has a fault, as fields may then be missing."""
        both = _Part(problem.fields | variant.fields, problem.paths | variant.paths, problem.label)
        self._check(both, _JOINT_STEPS)
        if self.faults:
            return None
        job = Request.of(both.fields)
        is_default = not sets_budget(job.replace(stop=problem.fields["stop"]))
        return ResolvedDefaults(dict(job.parameters), dict(job.stop.document), is_default)

    def _check(self, part: _Part, steps: Iterable[ResolveStep]) -> _Part:
        if monotonic() > self.deadline:
            message = f"The problems take over {self.limits.study_seconds:g} s to check."
            raise invalid_request("problems", f"{message} Split the study.")
        for path, message in apply_steps(part.fields, steps, self.limits):
            first, dot, rest = path.partition(".")
            path = part.paths[first] + dot + rest
            label = "" if path.startswith("problems.") else part.label
            self.faults.append(Fault(path, label + message))
        return part


def _own_or_shared(own: Document | None, shared: Document) -> Document:
    if not own:
        return shared
    if own.keys().isdisjoint(_BUDGETS):
        return {rule: shared[rule] for rule in _BUDGETS if rule in shared} | own
    return own


def _common_parameters(cells: list[ResolvedDefaults]) -> Document:
    first, *others = (cell.parameters for cell in cells)
    return {name: value for name, value in first.items() if all(p[name] == value for p in others)}


def _refuse_long_lists(document: Any, limits: Limits) -> None:
    """Count the cells in the raw input, because parsing too many would take a long time."""
    with suppress(LookupError, TypeError):
        lists = (document["problems"], document.get("variants"))
        problems, variants = (len(each) if isinstance(each, list) else 1 for each in lists)
        if (cells := problems * max(variants, 1)) > limits.study_cells:
            message = f"Problems × variants may be at most {limits.study_cells}; got {cells}."
            raise invalid_request("problems", f"{message} Split the study.")


def _duplicate_names(request: Document) -> Iterator[Fault]:
    names = [StudyVariant.of(variant).name for variant in request.get("variants", ())]
    for index, name in enumerate(names):
        if name in names[:index]:
            message = f"Two variants are called {short_repr(name)}."
            hint = 'Tell them apart, as in {"variant": "dpso", "name": "dpso-40"}.'
            yield Fault(f"variants.{index}.name", f"{message} {hint}")


def _too_many_runs(request: Document, limits: Limits) -> Iterator[Fault]:
    size = Design.of(request).size if {"problems", "variants", "runs"} <= request.keys() else 0
    if size > (limit := limits.study_runs):
        yield Fault("runs", f"Problems × variants × runs may be at most {limit}; got {size}.")


def _check_storage(study: Study, limits: Limits) -> None:
    size = study.design.runs * sum(map(_kept_bytes, study.first_plans()))
    if excess := limits.storage_excess(size, "This study"):
        raise invalid_request("runs", f"{excess} Use fewer runs, or a smaller budget.")


def _kept_bytes(plan: Plan) -> int:
    """Estimate what a study keeps of a run: a row, a curve and, unless it is a benchmark, a log."""
    size = _ROW_BYTES + curve.BYTES
    if plan.problem.benchmark:
        return size
    return size + record_bytes(plan, plan.stop.max_evaluations, curve.ROWS)
