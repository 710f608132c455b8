"""The request bodies of an external job's ask, tell and release routes."""

from typing import Any

from pso.schema.fields import Integer, Items, SchemaField, Text, is_list
from pso.schema.form import Form
from pso.types import Document

MAX_POINTS = 10_000  # per request, so that no request blocks the store for long


class RawList(SchemaField[list[Any]]):
    """A list with one entry per id. Entries are validated later, against the job's problem."""

    def __init__(self, **options: Any) -> None:
        super().__init__("a list with an entry for each id", {"type": "array"}, **options)

    def read(self, value: Any) -> list[Any]:
        if not is_list(value):
            self.refuse(value)
        return list(value)


class AskSchema(Form):
    count = Integer(1, load_default=1, about=f"How many points to lease, {MAX_POINTS} at most.")


class ReleaseSchema(Form):
    ids = Items(Integer(0), f"a list of at most {MAX_POINTS} ids", 0, MAX_POINTS, required=True)


class TellSchema(ReleaseSchema):
    values = RawList(required=True, about="For each id, a number, an array, or null if invalid.")
    constraints = RawList(about="An array of numbers for each id, if the problem declares some.")
    error = Text(about="Why a point is invalid. It shows as the job's `progress.last_error`.")

    def read(self, value: Any) -> Document:
        """Ignore the other fields of an ask's response, so that it can be sent back with values."""
        if isinstance(value, dict):
            value = value | dict.fromkeys(["job_id", "status", "points"])
        return super().read(value)
