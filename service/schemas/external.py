"""The request bodies of an external job's ask, tell, renew and release routes."""

from typing import Any

from marshmallow import ValidationError

from pso.request.history import POINT_SCHEMA
from pso.schema.fields import Boolean, Integer, Items, Real, SchemaField, Text, Unchecked, is_list
from pso.schema.form import Form
from pso.types import Document

MAX_POINTS = 10_000  # per request, so that no request blocks the store for long
MAX_PATH_CHARACTERS = 4096


class RawList(SchemaField[list[Any]]):
    """A list with one entry per point. Entries are validated later, against the job's problem."""

    def __init__(self, **options: Any) -> None:
        super().__init__(
            "a list with an entry for each point", {"type": "array", "items": {}}, **options
        )

    def read(self, value: Any) -> list[Any]:
        if not is_list(value):
            self.refuse(value)
        return list(value)


class Folders(SchemaField[str | list[str]]):
    """One path for all the points of a tell, or a list with a path for each."""

    def __init__(self, **options: Any) -> None:
        self._path = Text(MAX_PATH_CHARACTERS, allow_none=False)
        one = self._path.json_schema
        schema = {"oneOf": [one, {"type": "array", "items": one}]}
        super().__init__("a path, or a list with a path for each point", schema, **options)

    def read(self, value: Any) -> str | list[str]:
        return list(map(self._path.read, value)) if is_list(value) else self._path.read(value)


def _ids(**options: Any) -> Items[int]:
    return Items(Integer(0), f"a list of at most {MAX_POINTS} ids", 0, MAX_POINTS, **options)


class AskSchema(Form):
    count = Integer(1, load_default=1, about=f"How many points to lease, {MAX_POINTS} at most.")
    lease_seconds = Real(
        positive=True, about="A shorter lease than the job's own, which you renew while you work."
    )
    keep_alive = Boolean(
        load_default=False,
        about="The lease holds for as long as you renew it, even through a resume. Only a "
        "`lease_seconds` that the job's request gave still ends it.",
    )
    hold = Boolean(
        load_default=False,
        about="The lease lasts until a tell or a release, whatever `lease_seconds` says.",
    )


class IdsSchema(Form):
    ids = _ids(required=True)


class ReleaseSchema(IdsSchema):
    discard = Boolean(
        load_default=False,
        about="Close the ids with no value and at no cost. Their points are not proposed again.",
    )


class TellSchema(Form):
    ids = _ids(about="Leave it out to add evaluations of points that you chose yourself.")
    points = Unchecked(
        "",
        {"type": "array", "items": POINT_SCHEMA},
        about="Required without `ids`. With them, it is only compared with what was handed out, "
        "unless `as_made` is true.",
    )
    as_made = Boolean(about="With `ids`: store the values under `points`, where they were made.")
    values = RawList(required=True, about="For each point, its value, or null if it is invalid.")
    constraints = RawList(about="An array of numbers for each point, if the problem declares some.")
    info = Unchecked("", {"type": "array", "items": {}}, about="Any JSON for each point.")
    error = Text(
        about="Why the run failed. The rows of the invalid points keep it, and it shows as the "
        "job's `progress.last_error`."
    )
    folder = Folders(about="Where the run's files are. The row keeps it.")

    def read(self, value: Any) -> Document:
        """Ignore the other fields of an ask's response, so that it can be sent back with values."""
        if isinstance(value, dict):
            value = value | dict.fromkeys(["job_id", "status"])
        tell = super().read(value)
        if "ids" not in tell:
            _check_without_ids(tell)
            return tell
        if tell.get("as_made"):
            if not is_list(tell.get("points")):
                raise ValidationError({"points": ["Required with as_made: give one for each id."]})
            _check_count(tell, "points", len(tell["ids"]))
        if isinstance(folder := tell.get("folder", ""), str):
            tell["folder"] = [folder] * len(tell["ids"])
        else:
            _check_count(tell, "folder", len(tell["ids"]))
        return tell


def _check_without_ids(tell: Document) -> None:
    if not is_list(points := tell.get("points")):
        message = "Required: give the ids from `ask`, or give `points` for evaluations of your own."
        raise ValidationError({"ids": [message]})
    if len(points) > MAX_POINTS:
        raise ValidationError({"points": [f"At most {MAX_POINTS} are allowed; got {len(points)}."]})
    for name in ("values", "constraints"):
        _check_count(tell, name, len(points))


def _check_count(tell: Document, name: str, count: int) -> None:
    if name in tell and (given := len(tell[name])) != count:
        raise ValidationError({name: [f"Expected {count}, one per point; got {given}."]})
