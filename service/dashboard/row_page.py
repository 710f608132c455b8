"""The page on which one evaluation is corrected, excluded or annotated."""

from collections.abc import Mapping
from typing import NamedTuple

from flask import Blueprint, Response, make_response, render_template, request
from werkzeug.wrappers import Response as Redirect

from pso.errors import InvalidRequestError
from pso.problem.columns import output_numbers
from pso.problem.spec import ProblemSpec
from pso.types import Document
from service.dashboard import tables
from service.dashboard.base import see_other
from service.dashboard.filters import page_path, to_json
from service.dashboard.typed import read_value
from service.routes import corrections
from service.web.auth import own_job
from service.web.errors import ApiError
from worker.jobs.model import Job

MAX_INPUTS = 100  # for the outputs, and for the variables

blueprint = Blueprint("row", __name__)


class Input(NamedTuple):
    name: str
    label: str
    text: str  # the row's present value, exactly
    choices: list[str] | None = None  # each as JSON
    is_whole: bool = False


class RowForm:
    """Only the inputs that were changed are sent, so the others keep their exact values."""

    def __init__(self, problem: ProblemSpec, row: Document) -> None:
        self._problem, self._row = problem, row
        self._numbers, labels = output_numbers(problem.outputs, row), problem.outputs.labels
        self.outputs = [
            Input(f"output.{column}", label, _text(self._numbers[column]))
            for column, label in enumerate(labels[:MAX_INPUTS])
            if labels.index(label) == column
        ]
        self.variables = list(map(self._variable, range(min(problem.dimensions, MAX_INPUTS))))
        # This tells a form that was opened before another correction.
        self.version = row.get("corrections", [{}])[-1].get("time", "")

    def changes(self, typed: Mapping[str, str]) -> Document:
        """Return the body of the correction. It is empty if nothing was changed."""
        row, count = self._row, self._problem.objectives
        changes: Document = {}
        if outputs := _changed(self.outputs, typed):
            labels = self._problem.outputs.labels
            pairs = zip(labels, self._numbers, strict=True)
            numbers = [outputs.get(label, number) for label, number in pairs]
            changes["value"] = numbers[:count] if count > 1 else numbers[0]
            changes["constraints"] = numbers[count:]
        if variables := _changed(self.variables, typed):
            changes["point"] = variables
        if (is_excluded := "excluded" in typed) != row.get("excluded", False):
            changes["excluded"] = is_excluded
        if (note := typed.get("note", "").replace("\r\n", "\n")) != row.get("note", ""):
            changes["note"] = note
        return changes

    def _variable(self, column: int) -> Input:
        variable, point = self._problem.variables[column], self._row["point"]
        choices = [False, True] if variable.type == "boolean" else variable.choices
        values = point if isinstance(point, dict) else {variable.name: point[column]}
        text = to_json(values[variable.name]) if variable.name in values else ""
        shown = [""] * bool(variable.when) + list(map(to_json, choices)) if choices else None
        return Input(f"variable.{column}", variable.name, text, shown, variable.type == "integer")


@blueprint.route("/jobs/<job_id>/evaluations/<int:sequence>", methods=["GET", "POST"])
def edit(job_id: str, sequence: int) -> Response | Redirect:
    job = own_job(job_id)
    form = RowForm(job.problem, row := corrections.row_of(job, sequence))
    if request.method != "POST":
        return _page(job, row, form)
    try:
        changes = form.changes(request.form)
        if changes and request.form.get("version") != form.version:
            fault = "The row has been corrected since you opened it. These are its values now."
            return _page(job, row, form, fault)
        corrections.correct(job, sequence, changes)
    except InvalidRequestError as error:
        return _page(job, row, form, " ".join(map(str, error.faults)), request.form)
    except ApiError as error:
        return _page(job, row, form, error.detail, request.form)
    return see_other(f"{page_path(job)}#evaluations")


def _page(
    job: Job, row: Document, form: RowForm, fault: str = "", typed: Mapping[str, str] | None = None
) -> Response:
    if typed is None:
        typed = {each.name: each.text for each in form.outputs + form.variables}
        typed |= {"note": row.get("note", "")} | ({"excluded": "on"} if row.get("excluded") else {})
    earlier = _earlier_states(job.problem, row.get("corrections", [])[::-1])
    context = {"job": job, "row": row, "form": form, "typed": typed, "earlier": earlier}
    return make_response(render_template("row.html", fault=fault, **context), 422 if fault else 200)


def _earlier_states(problem: ProblemSpec, states: list[Document]) -> tables.Table | None:
    if not states:
        return None
    columns = [
        tables.texts("until", [f"{each['time'][:19].replace('T', ' ')} UTC" for each in states]),
        *tables.output_columns(problem, states),
        *tables.variable_columns(problem, [each["point"] for each in states]),
        tables.texts("excluded", [each["excluded"] for each in states]),
        *tables.text_columns(states, note="note"),
    ]
    return tables.Table(columns, range(len(states)))


def _changed(inputs: list[Input], typed: Mapping[str, str]) -> Document:
    """Return the values of the inputs that no longer show the row's own, by their labels."""
    texts = ((each, typed.get(each.name, each.text).strip()) for each in inputs)
    return {
        each.label: read_value(each.label, text or "null", whole=each.is_whole)
        for each, text in texts
        if text != each.text
    }


def _text(number: float | None) -> str:
    return "" if number is None else to_json(number)
