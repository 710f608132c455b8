"""The schemas of query strings."""

from marshmallow import fields, validate

from pso.schema.fields import Boolean, Enum, Integer, Real, Text
from pso.schema.form import Form
from pso.schema.protocol import MAX_PAGE_JOBS, MAX_PAGE_ROWS, STATUSES

DEFAULT_ROWS = 1000
# Proxies give up after 60 s by default, and a client would then never learn the id of its job.
MAX_WAIT_SECONDS = 57
_AFTER = "The `next` value of the previous page."


def _wait(event: str) -> Real:
    about = f"How many seconds to wait for {event} ({MAX_WAIT_SECONDS} at most)."
    return Real(0, load_default=0, about=about)


class WaitQuery(Form):
    wait = _wait("the job or study to end")


class ResultQuery(WaitQuery):
    format = Enum(
        ["json", "csv"], load_default="json", about="CSV has the front or the best point."
    )


class PendingQuery(Form):
    format = Enum(["json", "csv"], load_default="json")


class AskQuery(Form):
    wait = _wait("a point, if none is available")


class JobsQuery(Form):
    status = Enum(STATUSES, load_default=None)
    label = fields.List(
        fields.String(validate=validate.Regexp("(?s).*:", error="Expected key:value.")),
        load_default=list,
        metadata={"description": "A label, as key:value. Repeat it to require several."},
    )
    q = Text(200, load_default=None, about="Part of a name, in any letter case.")
    limit = Integer(1, MAX_PAGE_JOBS, load_default=100)
    after = Integer(0, load_default=None, about=_AFTER)


class CatalogueQuery(Form):
    limit = Integer(1, MAX_PAGE_ROWS, load_default=DEFAULT_ROWS)
    after = Integer(0, load_default=0, about=_AFTER)


class RowsQuery(Form):
    limit = Integer(1, MAX_PAGE_ROWS, load_default=None, about=f"The default is {DEFAULT_ROWS}.")
    after = Integer(-1, load_default=-1, about=f"{_AFTER} It is the number of its last row.")
    format = Enum(["json", "csv"], load_default="json", about="CSV has all rows on one page.")


class EvaluationsQuery(RowsQuery):
    sort = Enum(
        ["sequence", "best"],
        load_default="sequence",
        about="`best` is by the job's ranking. `after` then counts rows in that order.",
    )
    series = Boolean(load_default=False, about="In a fit, add the simulated series to each row.")


class TraceQuery(RowsQuery):
    samples = Integer(1, load_default=None, about="Thin the trace evenly to this many rows.")


class PlotQuery(Form):
    theme = Enum(["light", "dark"], load_default="light")
    width = Integer(300, 2000, load_default=800, about="In CSS pixels; a PNG has twice as many.")
    title = Boolean(load_default=True, about="Whether the plot names its job or problem.")
    v = Text(100, load_default=None, about="Ignored. Change it to bypass a browser's cache.")


class ObjectiveQuery(Form):
    objective = Integer(0, load_default=0, about="The objective's index in `objectives`.")


class JobPlotQuery(PlotQuery, ObjectiveQuery):
    kind = Enum(
        [
            "convergence",
            "diversity",
            "front",
            "evaluations",
            "slice",
            "parallel",
            "importance",
            "fit",
        ],
        load_default=None,
        about="The default is the Pareto front if there is one, and otherwise the convergence.",
    )


class ProblemQuery(Form):
    problem = Integer(0, load_default=0, about="The problem's index in `problems`.")


class StudyPlotQuery(PlotQuery, ProblemQuery):
    kind = Enum(["convergence", "diversity", "box"], load_default="convergence")
