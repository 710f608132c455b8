"""One declaration per route, which both reads its query string and documents it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps

from flask import Response, request
from marshmallow import Schema, fields

from pso.request.form import Form
from pso.types import Document
from service import access

View = Callable[..., Response]


@dataclass(frozen=True)
class Operation:
    """Decorates a view, which then gets the query's fields as keyword arguments."""

    replies: Mapping[int, type[Schema] | str | None]  # a JSON schema, or another media type
    query: Form | None = None
    errors: Sequence[int] = ()
    public: bool = False  # needs no API key
    body: str | None = None  # the name of its form in `JobForms`

    def __call__(self, view: View) -> View:
        @wraps(view)
        def guarded(**path: str) -> Response:
            if not self.public:
                access.authenticate()
            return view(**path, **(read_query(self.query) if self.query else {}))

        vars(guarded)["operation"] = self
        return guarded


def read_query(query: Form) -> Document:
    given: Document = {}
    for name, texts in request.args.lists():
        if filled := [text for text in texts if text]:
            given[name] = filled if isinstance(query.fields.get(name), fields.List) else filled[-1]
    return query.parse(given)
