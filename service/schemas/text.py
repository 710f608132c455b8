"""Fields for the user's own text, which is not normalized: URLs, secrets, labels and headers."""

import re
from collections.abc import Mapping
from typing import Any, NoReturn

from marshmallow import ValidationError
from urllib3.exceptions import LocationParseError
from urllib3.util import parse_url

from pso.schema.fields import SchemaField, Text
from worker.jobs.redaction import HIDDEN

_MAX_ENTRIES = 100
_MAX_HEADER_CHARACTERS = 32_768  # each call in flight holds a copy
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_HEADER_VALUE = re.compile(r"[^\x00-\x08\n-\x1f\x7f-\x9f\ud800-\udfff]*")
_FRAMING_HEADERS = ("content-length", "transfer-encoding")
_SIGNING_KEY = re.compile(r"whsec_(?=[^=])([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2,3}={0,2})?")


class Unquoted(Text):
    """Text that may hold a secret, so error messages never quote it."""

    def refuse(self, value: Any) -> NoReturn:
        raise ValidationError(f"Expected {self.expected}.")


class Secret(Unquoted):
    def read(self, value: Any) -> str:
        text = super().read(value)
        if text.startswith("whsec_") and not _SIGNING_KEY.fullmatch(text := text.strip()):
            raise ValidationError("Expected base64 after whsec_.")
        _refuse_redacted(text == HIDDEN)
        return text


class Url(Unquoted):
    def __init__(self, **options: Any) -> None:
        super().__init__(8000, **options)
        self.expected = "a URL that starts with http:// or https://, and names a host"

    def refuse(self, value: Any) -> NoReturn:
        hint = " Percent-encode its password." if isinstance(value, str) and "@" in value else ""
        raise ValidationError(f"Expected {self.expected}.{hint}")

    def read(self, value: Any) -> str:
        text = super().read(value).strip()
        try:
            url = parse_url(text)
            (url.host or "").encode("idna")  # the resolver would fail on a host that this rejects
        except (LocationParseError, UnicodeError):
            self.refuse(value)
        if url.scheme not in ("http", "https") or not url.host:
            self.refuse(value)
        _refuse_redacted(any(mark + HIDDEN in text for mark in "/?&=#"))
        return text


class Labels(SchemaField[dict[str, str]]):
    def __init__(self, **options: Any) -> None:
        self.text = Text()
        schema = {"type": "object", "additionalProperties": {"type": "string"}}
        super().__init__(f"an object of at most {_MAX_ENTRIES} strings", schema, **options)

    def read(self, value: Any) -> dict[str, str]:
        if not isinstance(value, Mapping) or len(value) > _MAX_ENTRIES:
            raise ValidationError(f"Expected {self.expected}.")
        faults = {}
        for key, item in value.items():
            try:
                self.check(key, item)
            except ValidationError as error:
                faults[self.key_in_errors(key)] = error.messages
        if faults:
            raise ValidationError(faults)
        return dict(value)

    def key_in_errors(self, key: str) -> str:
        return key[:100]

    def check(self, key: str, value: Any) -> None:
        self.text.read(key)
        self.text.read(value)


class Headers(Labels):
    """HTTP headers. Their values may be secrets, so error messages never quote one."""

    def read(self, value: Any) -> dict[str, str]:
        headers = super().read(value)
        if (size := sum(map(len, [*headers, *headers.values()]))) > _MAX_HEADER_CHARACTERS:
            message = f"At most {_MAX_HEADER_CHARACTERS} characters in all; got {size}."
            raise ValidationError(message)
        return headers

    def key_in_errors(self, key: str) -> str:
        """Cut the key short, in case a whole header line with its secret was given as the name."""
        return re.split(r"[\s:=]", key.strip()[:100])[0] or "(empty)"

    def check(self, key: str, value: Any) -> None:
        if not _HEADER_NAME.fullmatch(key):
            raise ValidationError("Not a header name. Use letters, digits and hyphens.")
        if key.lower() in _FRAMING_HEADERS:
            raise ValidationError("The service sets this header itself. Leave it out.")
        if not isinstance(value, str) or not _HEADER_VALUE.fullmatch(value):
            raise ValidationError("Expected a string of one line.")
        _refuse_redacted(value == HIDDEN)


def _refuse_redacted(is_redacted: bool) -> None:
    if is_redacted:
        raise ValidationError(f"{HIDDEN} is how a response hides a secret. Send the real one.")
