"""Reading a JSON body as people send it, whatever its Content-Type and encoding."""

import json
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from typing import Any, TypeVar

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge

from pso.errors import InvalidRequestError
from pso.request.wording import shown
from service.context import services
from service.errors import ApiError
from worker.jobs.parsing import in_turn

_T = TypeVar("_T")


def read_json(digest: Callable[[Any], _T], *, optional: bool = False) -> _T:
    """What `digest` makes of the body, which is not kept."""
    data = _bytes(services().settings.max_body_bytes)
    return in_turn(
        len(data), lambda: digest(_parse(_decode(data), optional)), ApiError, InvalidRequestError
    )


def fingerprint(document: Any) -> str:
    """Equal for bodies that differ only in layout, order of keys, nulls, or 30 against 30.0."""
    return sha256(json.dumps(_canonical(document), sort_keys=True).encode()).hexdigest()


def _parse(text: str, optional: bool) -> Any:
    if not text.strip():
        if optional:
            return {}
        raise _unreadable("The body is empty (line 1, column 1). Send a JSON object.")
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno}, column {error.colno}"
        problem = error.msg.removesuffix(" at")
        raise _unreadable(f"The body is not JSON: {problem} at {where}.") from None
    except RecursionError:
        raise _unreadable("The body is nested too deeply.") from None
    except ValueError:
        raise _unreadable("The body holds a number with too many digits.") from None


def _bytes(max_bytes: int) -> bytes:
    with suppress(RequestEntityTooLarge):
        if len(data := request.get_data(cache=False)) <= max_bytes:
            return data
    detail = f"The body may have at most {max_bytes} bytes (PSO_MAX_BODY_BYTES)."
    raise ApiError(413, "body_too_large", detail)


def _decode(data: bytes) -> str:
    """UTF-8, -16 or -32, with a BOM or without; else the code page that Windows tools fall to."""
    for encoding in (json.detect_encoding(data), "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    raise _unreadable("The body is not text. Send JSON in UTF-8.")


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in members:
        if key in found and found[key] != value:
            raise _unreadable(f"The key {shown(key)} has two values in one object. Remove one.")
        found[key] = value
    return found


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _unreadable(detail: str) -> ApiError:
    return ApiError(400, "invalid_json", detail)
