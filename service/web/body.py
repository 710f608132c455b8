"""Reads a request's body as JSON, whatever its Content-Type and text encoding."""

import json
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, partial
from hashlib import sha256
from threading import Semaphore
from typing import Any, TypeVar

from flask import request
from werkzeug.exceptions import RequestEntityTooLarge

from pso.errors import InvalidRequestError
from service.schemas.json_text import InvalidJsonError, parse_json
from service.web.auth import owner
from service.web.context import services
from service.web.errors import ApiError
from worker.jobs.parse_lock import LARGE_BYTES, parse_under_lock, without_traceback

_ERRORS = ApiError, InvalidRequestError
_LARGE_BODIES_PER_OWNER = 2
_MAX_CONTAINERS = 1_000_000  # each takes about twenty times its length in memory

_T = TypeVar("_T")


def read_json(
    convert: Callable[[Any], _T], *, optional: bool = False, with_history: bool = False
) -> _T:
    """Parse the body and return `convert(body)`. If `optional`, an empty body counts as `{}`.

    Large bodies are parsed one at a time. `convert` may run a solver for seconds, so it holds up
    only the same owner's large requests to the same route, to bound their memory.
    """
    data = _read_bytes(with_history)

    def parse() -> Any:
        is_long = len(data) > services().settings.max_body_bytes
        read = partial(_parse_with_history if is_long else _parse, data, optional)
        return parse_under_lock(len(data), read, *_ERRORS)

    with _large_bodies(owner(), request.endpoint) if len(data) > LARGE_BYTES else nullcontext():
        return without_traceback(lambda: convert(parse()), *_ERRORS)


def fingerprint(document: Any) -> str:
    """Hash a body, ignoring its layout, the order of its keys, null fields, and 30 versus 30.0."""
    return sha256(json.dumps(_canonical(document), sort_keys=True).encode()).hexdigest()


def why_too_large(data: bytes) -> str | None:
    """Return why a submit could not have this body, even with `history`."""
    settings = services().settings
    if len(data) <= settings.max_body_bytes:
        return None
    if len(data) > settings.max_history_bytes:
        return _over_limit(with_history=True).detail
    if data.count(b"[") + data.count(b"{") > _MAX_CONTAINERS:
        return f"The body may have at most {_MAX_CONTAINERS} arrays and objects."
    return None


@cache
def _large_bodies(_owner: str, _route: str | None) -> Semaphore:
    return Semaphore(_LARGE_BODIES_PER_OWNER)


def _parse(data: bytes, optional: bool) -> Any:
    try:
        return parse_json(data, optional)
    except InvalidJsonError as error:
        raise ApiError(400, "invalid_json", str(error)) from None


def _parse_with_history(data: bytes, optional: bool) -> Any:
    """Parse a body that only `history` can excuse for being this long."""
    if reason := why_too_large(data):
        raise _too_large(reason)
    has_history = b"history" in data.replace(b"\0", b"")  # in UTF-16 too
    document = _parse(data, optional) if has_history else None
    if not (isinstance(document, dict) and document.get("history")):
        raise _over_limit(with_history=False)
    return document


def _read_bytes(with_history: bool) -> bytes:
    settings = services().settings
    limit = max(settings.max_body_bytes, settings.max_history_bytes * with_history)
    request.max_content_length = limit + 1  # so that a long chunked body is refused, not cut off
    with suppress(RequestEntityTooLarge):
        if len(data := request.get_data(cache=False)) <= limit:
            return data
    raise _over_limit(with_history)


def _over_limit(with_history: bool) -> ApiError:
    settings = services().settings
    detail = f"The body may have at most {settings.max_body_bytes} bytes (PSO_MAX_BODY_BYTES)"
    if with_history:
        detail += f", or {settings.max_history_bytes} with `history` (PSO_MAX_HISTORY_BYTES)"
    return _too_large(f"{detail}.")


def _too_large(detail: str) -> ApiError:
    return ApiError(413, "body_too_large", detail)


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(_canonical, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value
