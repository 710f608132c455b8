"""What an evaluator's answer means."""

import json
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from math import nan
from typing import Any

from pso.request.fields import to_float
from worker.callback.line import Response
from worker.jobs.record import JobError
from worker.jobs.redaction import HIDDEN

_TRY_AGAIN = (408, 425, 429)
_QUOTED_CHARACTERS = 200


class UnavailableError(Exception):
    """The evaluator could not run, so the same points should be sent again."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class TooSlowError(UnavailableError):
    """A call ran past its deadline."""


def read_values(response: Response, count: int, max_bytes: int, secrets: list[str]) -> list[float]:
    """One value per point sent, NaN for an invalid one. Raises UnavailableError or JobError."""
    if response.status in _TRY_AGAIN or response.status >= 500:
        cause = f"status {response.status}: {_quote(response.body, secrets)}"
        raise UnavailableError(cause, _retry_after(response.headers.get("Retry-After", "")))
    if response.status != 200:
        got = f"{response.status}: {_quote(response.body, secrets)}"
        hint = " Redirects are not followed." if 300 <= response.status < 400 else ""
        raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
    if len(response.body) > max_bytes:
        raise _bad_reply(f"a reply of at most {max_bytes} bytes (PSO_MAX_REPLY_BYTES)", "more")
    values = _values(response.body)
    if values is None:
        expected = f'JSON like {{"values": […]}}, with a number per point ({count} sent)'
        raise _bad_reply(expected, _quote(response.body, secrets))
    if len(values) != count:
        raise _bad_reply(f"{count} value{'s' * (count > 1)}, one per point", str(len(values)))
    return [_number(value, position, secrets) for position, value in enumerate(values)]


def _values(body: bytes) -> list[Any] | None:
    try:
        # The standard library's parser, as it takes NaN, Infinity, a BOM and UTF-16.
        reply = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return None
    values = reply.get("values") if isinstance(reply, dict) else reply
    return values if isinstance(values, list) else None


def _number(value: Any, position: int, secrets: list[str]) -> float:
    if value is None:
        return nan
    if isinstance(value, float | str):
        with suppress(ValueError):
            return float(value)
    kinds = {bool: "a boolean", list: "an array", dict: "an object"}
    got = kinds.get(type(value)) or _quote(value.encode(errors="replace"), secrets)
    raise _bad_reply(f"a number or null as value {position}", got)


def _retry_after(header: str) -> float:
    """Seconds, from either of the header's forms; 0 if it is neither."""
    try:
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except (ValueError, OverflowError):
        return max(0.0, to_float(header))


def _quote(body: bytes, secrets: list[str]) -> str:
    """The start of a body, less any secret of ours that an error page echoes back."""
    text = body[:65_536].decode(errors="replace")
    for secret in secrets:
        text = text.replace(secret, HIDDEN)
    text = " ".join(text.split())
    if not text:
        return "an empty body"
    return repr(text[:_QUOTED_CHARACTERS] + "…" * (len(text) > _QUOTED_CHARACTERS))


def _bad_reply(expected: str, got: str) -> JobError:
    return JobError("callback_bad_reply", f"Expected {expected}; got {got}.")
