"""Reads JSON objects. A null counts as an absent field, and an unknown field gets a suggestion."""

from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

from marshmallow import EXCLUDE, Schema, ValidationError

from pso.errors import Fault, InvalidRequestError
from pso.schema.fields import MAX_FAULTS, SchemaField
from pso.schema.messages import short_repr, suggestion
from pso.types import Document


class Form(Schema):
    """A marshmallow schema that reports all faults of an object at once, with dotted paths."""

    def read(self, value: Any) -> Document:
        """Load an object, or raise one ValidationError with all of its faults."""
        if not isinstance(value, Mapping):
            raise ValidationError(f"Expected an object; got {short_repr(value)}.")
        given = {key: item for key, item in value.items() if item is not None}
        unknown = islice((key for key in given if key not in self.fields), MAX_FAULTS)
        faults: dict[str, Any] = {str(key)[:100]: [self.unknown_field(key)] for key in unknown}
        try:
            loaded: Any = self.load(given, unknown=EXCLUDE)
        except ValidationError as error:
            loaded, faults = error.valid_data, error.messages_dict | faults
        valid = {key: item for key, item in loaded.items() if key not in faults}
        if faults:
            raise ValidationError(faults, valid_data=valid)
        return valid

    def sections(self) -> Mapping[str, Container[str]]:
        """Map each nested section to its fields, which a user may have put outside it."""
        return {}

    def unknown_field(self, key: object) -> str:
        for section, names in self.sections().items():
            if key in names:
                return f"This field belongs in '{section}'."
        return f"Unknown field. {suggestion(key, self.fields)}"

    def parse(self, value: Any, path: str = "") -> Document:
        """Load an object, or raise InvalidRequestError with its faults placed under `path`."""
        try:
            return self.read(value)
        except ValidationError as error:
            raise InvalidRequestError(flatten(error.messages, path)) from None

    def parse_partial(self, value: Any) -> tuple[Document, list[Fault]]:
        """Return the valid fields of an object, and the faults of the other fields."""
        try:
            return self.read(value), []
        except ValidationError as error:
            valid = error.valid_data if isinstance(error.valid_data, dict) else {}
            return valid, list(flatten(error.messages))


class Section(SchemaField[Document]):
    """A field that holds a nested object."""

    def __init__(self, form: Form, **options: Any) -> None:
        self.form = form
        super().__init__("an object", {"$form": form}, **options)

    def read(self, value: Any) -> Document:
        return self.form.read(value)


def flatten(messages: Any, path: str = "") -> Iterator[Fault]:
    """Turn marshmallow's tree of messages into faults with dotted paths."""
    if isinstance(messages, dict):
        for key, inner in messages.items():
            yield from flatten(inner, f"{path}.{key}" if path else str(key))
    else:
        yield from (Fault(path, message) for message in messages)


def raise_if_any(faults: Iterable[Fault]) -> None:
    """Raise InvalidRequestError with the first MAX_FAULTS faults, and look for no more."""
    if found := list(islice(faults, MAX_FAULTS)):
        raise InvalidRequestError(found)
