"""The bodies with which an external evaluator asks, tells and releases."""

from typing import Any

from pso.request.fields import Described, Items, Text, Whole, is_list
from pso.request.form import Form
from pso.types import Document

MAX_POINTS = 10_000  # so that the store is never held up for long


class Unread(Described[list[Any]]):
    """A list with an entry per id. The job decides what an entry is."""

    def __init__(self, **options: Any) -> None:
        super().__init__("a list with an entry for each id", {"type": "array"}, **options)

    def read(self, value: Any) -> list[Any]:
        if not is_list(value):
            self.refuse(value)
        return list(value)


class Ask(Form):
    count = Whole(1, load_default=1, about=f"The most points to hand out; {MAX_POINTS} at most.")


class Release(Form):
    ids = Items(Whole(0), f"a list of at most {MAX_POINTS} ids", 0, MAX_POINTS, required=True)


class Tell(Release):
    values = Unread(
        required=True, about="A number, an array of them, or null for an invalid point."
    )
    constraints = Unread(about="An array of numbers for each id, if the problem declares some.")
    error = Text(about="Why a point is invalid. It shows as the job's `progress.last_error`.")

    def read(self, value: Any) -> Document:
        """An ask's answer may come back whole, with its values added."""
        if isinstance(value, dict):
            value = value | dict.fromkeys(["job_id", "status", "points"])
        return super().read(value)
