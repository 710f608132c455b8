"""Query strings."""

from marshmallow import fields, validate

from pso.request.fields import Name, Real, Text, Whole
from pso.request.form import Form
from service.waiting import MAX_WAIT_SECONDS
from worker.jobs.record import STATUSES

DEFAULT_ROWS, MAX_ROWS = 1000, 20_000


class WaitQuery(Form):
    wait = Real(
        0,
        load_default=0,
        about=f"Answer when the job ends, or after so many seconds ({MAX_WAIT_SECONDS} at most).",
    )


class AskQuery(Form):
    wait = Real(
        0,
        load_default=0,
        about=f"The seconds to wait for a point, if there is none ({MAX_WAIT_SECONDS} at most).",
    )


class JobsQuery(Form):
    status = Name(STATUSES, load_default=None)
    label = fields.List(
        fields.String(validate=validate.Regexp("(?s).*:", error="Expected key:value.")),
        load_default=list,
        metadata={"description": "As key:value. Repeat it to ask for several labels."},
    )
    limit = Whole(1, 1000, load_default=100)
    after = Whole(0, load_default=None, about="The `next` of the page before.")


class OverviewQuery(JobsQuery):
    show = Name(["jobs", "studies"], load_default=None)


class CatalogueQuery(Form):
    limit = Whole(1, MAX_ROWS, load_default=DEFAULT_ROWS)
    after = Whole(0, load_default=0, about="The `next` of the page before.")


class RowsQuery(Form):
    limit = Whole(1, MAX_ROWS, load_default=None, about=f"By default {DEFAULT_ROWS}.")
    after = Whole(
        -1, load_default=-1, about="The `next` of the page before, or the last row's number."
    )
    format = Name(["json", "csv"], load_default="json", about="CSV gives all rows, unpaged.")


class TraceQuery(RowsQuery):
    samples = Whole(1, load_default=None, about="Thin the trace evenly to so many rows.")


class PlotQuery(Form):
    theme = Name(["light", "dark"], load_default="light")
    width = Whole(300, 2000, load_default=800, about="In CSS pixels. A PNG has twice as many.")
    v = Text(100, load_default=None, about="Ignored. A new value makes a browser fetch it again.")


class JobPlotQuery(PlotQuery):
    kind = Name(
        ["convergence", "diversity"],
        load_default=None,
        about="By default the front if there is one, else the convergence.",
    )


class ProblemQuery(Form):
    problem = Whole(0, load_default=0, about="Its index in `problems`.")


class StudyPlotQuery(PlotQuery, ProblemQuery):
    kind = Name(["convergence", "diversity", "box"], load_default="convergence")
