"""From a study's request to its design, by the very steps that check a job's."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, product
from time import monotonic
from typing import Any

from pso.errors import Fault, InvalidRequestError, refusal
from pso.plan import Plan
from pso.request.fields import MAX_FAULTS
from pso.request.form import Form
from pso.request.limits import Limits
from pso.request.resolve import STEPS, Step, draw_seed, take_steps
from pso.request.stop import sets_budget
from pso.request.wording import shown
from pso.size import record_bytes
from pso.study import curve
from pso.study.design import Cell, Design, Study
from pso.types import Document

_BUDGETS = ("max_evaluations", "max_iterations")
_ROW_BYTES = 1000
# The other steps need only a problem or only a variant, and are taken once for each.
_JOINT_STEPS = [s for s in STEPS if "problem" in s.needs and s.needs & {"variant", "polish"}]


def resolve_study(document: Any, form: Form, limits: Limits) -> Study:
    """Raises InvalidRequestError."""
    _refuse_long_lists(document, limits)
    request, faults = form.salvage(document)
    checks = _Checks(limits, monotonic() + limits.study_seconds, faults)
    shared = request.get("stop")
    problems = [checks.problem(*each, shared) for each in enumerate(request.get("problems", ()))]
    variants = [checks.variant(*each) for each in enumerate(request.get("variants", ()))]
    cells = [checks.cell(*pair) for pair in product(problems, variants)]
    if faults := [*checks.faults, *_clashes(request), *_excess(request, limits)]:
        raise InvalidRequestError(islice(dict.fromkeys(faults), MAX_FAULTS))
    request["problems"] = [
        part.fields["problem"] | {"stop": part.fields["stop"]} for part in problems
    ]
    for place, variant in enumerate(request["variants"]):
        variant["parameters"] = _in_common(
            cell["parameters"] for cell in cells[place :: len(variants)]
        )
    request.setdefault("seed", draw_seed())
    study = Study(Design(request), [Cell(*(cell[name] for name in Cell._fields)) for cell in cells])
    _check_storage(study, limits)
    return study


@dataclass
class _Part:
    """A problem or a variant: as fields of a job's request, and where the study has each."""

    fields: Document
    paths: dict[str, str]
    label: str = ""  # for a fault that it causes elsewhere


@dataclass
class _Checks:
    limits: Limits
    deadline: float
    faults: list[Fault] = field(default_factory=list)

    def problem(self, place: int, given: Document, shared: Document | None) -> _Part:
        path, own = f"problems.{place}", given.pop("stop", None)
        fields = {"problem": given, "initial_points": []}
        if shared is not None:
            fields["stop"] = _own_or_shared(own, shared)
        paths = {"problem": path, "stop": f"{path}.stop" if own else "stop"}
        return self._check(_Part(fields, paths, f"For problem {place}: "), STEPS)

    def variant(self, place: int, given: Document) -> _Part:
        paths = {name: f"variants.{place}.{name}" for name in ("parameters", "polish")}
        return self._check(_Part(dict(given), paths | {"variant": f"variants.{place}"}), STEPS)

    def cell(self, problem: _Part, variant: _Part) -> Document:
        both = _Part(problem.fields | variant.fields, problem.paths | variant.paths, problem.label)
        self._check(both, _JOINT_STEPS)
        if self.faults:
            return {}
        is_default = not sets_budget(both.fields | {"stop": problem.fields["stop"]})
        return both.fields | {"default_budget": is_default}

    def _check(self, part: _Part, steps: Iterable[Step]) -> _Part:
        if monotonic() > self.deadline:
            seconds = self.limits.study_seconds
            raise refusal("problems", f"They take over {seconds:g} s to check. Split the study.")
        for path, message in take_steps(part.fields, steps, self.limits):
            first, dot, rest = path.partition(".")
            path = part.paths[first] + dot + rest
            self.faults.append(
                Fault(path, message if path.startswith("problems.") else part.label + message)
            )
        return part


def _own_or_shared(own: Document | None, shared: Document) -> Document:
    if not own:
        return shared
    if own.keys().isdisjoint(_BUDGETS):
        return {rule: shared[rule] for rule in _BUDGETS if rule in shared} | own
    return own


def _in_common(documents: Iterable[Document]) -> Document:
    first, *others = documents
    return {
        name: value for name, value in first.items() if all(each[name] == value for each in others)
    }


def _refuse_long_lists(document: Any, limits: Limits) -> None:
    """Before the request is read, which would take long."""
    with suppress(LookupError, TypeError):
        lists = (document["problems"], document.get("variants"))
        problems, variants = (len(each) if isinstance(each, list) else 1 for each in lists)
        if (cells := problems * max(variants, 1)) > limits.study_cells:
            message = f"Problems × variants may be at most {limits.study_cells}; got {cells}."
            raise refusal("problems", f"{message} Split the study.")


def _clashes(request: Document) -> Iterator[Fault]:
    names = [variant["name"] for variant in request.get("variants", ())]
    for place, name in enumerate(names):
        if name in names[:place]:
            hint = 'Tell them apart, as in {"variant": "dpso", "name": "dpso-40"}.'
            yield Fault(f"variants.{place}.name", f"Two variants are called {shown(name)}. {hint}")


def _excess(request: Document, limits: Limits) -> Iterator[Fault]:
    if {"problems", "variants", "runs"} <= request.keys() and (
        size := Design(request).size
    ) > limits.study_runs:
        yield Fault(
            "runs", f"Problems × variants × runs may be at most {limits.study_runs}; got {size}."
        )


def _check_storage(study: Study, limits: Limits) -> None:
    size = study.design.repeats * sum(map(_kept_bytes, study.first_plans()))
    if size > limits.stored_bytes:
        excess = (
            f"This study would store about {size} bytes; at most {limits.stored_bytes} are allowed."
        )
        raise refusal("runs", f"{excess} Use fewer runs, or a smaller budget.")


def _kept_bytes(plan: Plan) -> int:
    """A row and a curve, and whatever was paid for."""
    paid = (
        0
        if "benchmark" in plan.problem
        else record_bytes(plan, plan.stop.max_evaluations, curve.ROWS)
    )
    return _ROW_BYTES + curve.BYTES + paid
