"""What an evaluator's answer means."""

import json
from contextlib import suppress
from math import isfinite, nan
from typing import Any

from pso.types import Value
from worker.callback.complaints import quote, quote_body, retry_after
from worker.callback.response import Response
from worker.jobs.parsing import in_turn
from worker.jobs.record import JobError

_TRY_AGAIN = (408, 425, 429)


class UnavailableError(Exception):
    """The evaluator could not run, so the same points should be sent again."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class TooSlowError(UnavailableError):
    """A call ran past its deadline."""


def invalid(objectives: int) -> Value:
    return nan if objectives == 1 else [nan] * objectives


def read_values(
    response: Response, count: int, objectives: int, max_bytes: int, secrets: list[str]
) -> list[Value]:
    """One value per point sent. Raises UnavailableError or JobError."""
    if response.status in _TRY_AGAIN or response.status >= 500:
        cause = f"status {response.status}: {quote_body(response, secrets)}"
        raise UnavailableError(cause, retry_after(response))
    if response.status != 200:
        got = f"{response.status}: {quote_body(response, secrets)}"
        hint = " Redirects are not followed." if 300 <= response.status < 400 else ""
        raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
    if response.size > max_bytes:
        raise _bad_reply(f"a reply of at most {max_bytes} bytes (PSO_MAX_REPLY_BYTES)", "more")
    return in_turn(response.size, lambda: _parse(response, count, objectives, secrets), JobError)


def _parse(response: Response, count: int, objectives: int, secrets: list[str]) -> list[Value]:
    values = _values(response.read())
    if values is None:
        each = "a number" if objectives == 1 else f"an array of {objectives} numbers"
        expected = f'JSON like {{"values": […]}}, with {each} per point ({count} sent)'
        raise _bad_reply(expected, quote_body(response, secrets))
    if len(values) != count:
        raise _bad_reply(f"{count} value{'s' * (count > 1)}, one per point", str(len(values)))
    if objectives == 1:
        if isinstance(values[0], list) and len(values[0]) > 1:
            expected = "one number per point, since problem.objectives lists one"
            raise _bad_reply(expected, _kind(values[0], secrets))
        return [_number(value, f"value {i}", secrets) for i, value in enumerate(values)]
    return [_numbers(value, objectives, f"value {i}", secrets) for i, value in enumerate(values)]


def _values(body: bytes) -> list[Any] | None:
    try:
        # The standard library's parser, as it takes NaN, Infinity, a BOM and UTF-16.
        reply = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return None
    values = reply.get("values") if isinstance(reply, dict) else reply
    return values if isinstance(values, list) else None


def _number(value: Any, place: str, secrets: list[str]) -> float:
    if (number := _float(value)) is None:
        raise _bad_reply(f"a number or null as {place}", _kind(value, secrets))
    return number


def _numbers(value: Any, objectives: int, place: str, secrets: list[str]) -> Value:
    if isinstance(value, list) and len(value) == objectives:
        return [_number(item, f"item {i} of {place}", secrets) for i, item in enumerate(value)]
    if (number := _float(value)) is not None and not isfinite(number):
        return invalid(objectives)
    expected = f"an array of {objectives} numbers, one per objective, or null as {place}"
    raise _bad_reply(expected, _kind(value, secrets))


def _float(value: Any) -> float | None:
    """NaN for null; None for what is no number at all."""
    if isinstance(value, float | str):
        with suppress(ValueError):
            return float(value)
    return nan if value is None else None


def _kind(value: Any, secrets: list[str]) -> str:
    if isinstance(value, list):
        return f"an array of {len(value)}"
    kinds = {bool: "a boolean", float: "a single number", dict: "an object"}
    return kinds.get(type(value)) or quote(value, secrets)


def _bad_reply(expected: str, got: str) -> JobError:
    return JobError("callback_bad_reply", f"Expected {expected}; got {got}.")
