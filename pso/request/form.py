"""How a JSON object is read: null means "left out", and an unknown field gets a suggestion."""

from collections.abc import Container, Iterator, Mapping
from itertools import islice
from typing import Any

from marshmallow import EXCLUDE, Schema, ValidationError

from pso.errors import Fault, InvalidRequestError
from pso.request.fields import Described
from pso.request.wording import shown, suggestion
from pso.types import Document

_MAX_UNKNOWN_FIELDS = 50  # finding suggestions is slow, and more would help nobody


class Form(Schema):
    def read(self, value: Any) -> Document:
        """Load an object, or raise one ValidationError with all of its faults."""
        if not isinstance(value, Mapping):
            raise ValidationError(f"Expected an object; got {shown(value)}.")
        given = {key: item for key, item in value.items() if item is not None}
        unknown = islice((key for key in given if key not in self.fields), _MAX_UNKNOWN_FIELDS)
        faults: dict[str, Any] = {str(key)[:100]: [self.unknown_field(key)] for key in unknown}
        try:
            loaded: Any = self.load(given, unknown=EXCLUDE)
        except ValidationError as error:
            loaded, faults = error.valid_data, error.messages_dict | faults
        sound = {key: item for key, item in loaded.items() if key not in faults}
        if faults:
            raise ValidationError(faults, valid_data=sound)
        return sound

    def homes(self) -> Mapping[str, Container[str]]:
        """By section, the fields that a user may have put a level too high."""
        return {}

    def unknown_field(self, key: object) -> str:
        for home, names in self.homes().items():
            if key in names:
                return f"This field belongs in '{home}'."
        return f"Unknown field. {suggestion(key, self.fields)}"

    def parse(self, value: Any) -> Document:
        """As `read`, for a whole document."""
        try:
            return self.read(value)
        except ValidationError as error:
            raise InvalidRequestError(flatten(error.messages)) from None

    def salvage(self, value: Any) -> tuple[Document, list[Fault]]:
        """A whole document's sound fields, and the faults of the others."""
        try:
            return self.read(value), []
        except ValidationError as error:
            sound = error.valid_data if isinstance(error.valid_data, dict) else {}
            return sound, list(flatten(error.messages))


class Section(Described[Document]):
    """An object inside another."""

    def __init__(self, form: Form, **options: Any) -> None:
        self.form = form
        super().__init__("an object", {"$form": form}, **options)

    def read(self, value: Any) -> Document:
        return self.form.read(value)


def flatten(messages: Any, path: str = "") -> Iterator[Fault]:
    """Marshmallow's tree of messages, as faults with dotted paths."""
    if isinstance(messages, dict):
        for key, inner in messages.items():
            yield from flatten(inner, f"{path}.{key}" if path else str(key))
    else:
        yield from (Fault(path, message) for message in messages)
