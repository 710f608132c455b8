"""What an evaluator's answer means."""

import json

from pso.outputs import Outputs
from pso.types import Document, Reading
from worker.callback.complaints import quote, quote_body, retry_after
from worker.callback.response import Response
from worker.jobs.parsing import in_turn
from worker.jobs.readings import MisshapenError, ReadingParser
from worker.jobs.record import JobError

_TRY_AGAIN = (408, 425, 429)


class UnavailableError(Exception):
    """The evaluator could not run, so the same points should be sent again."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class TooSlowError(UnavailableError):
    """A call ran past its deadline."""


def read_reply(
    response: Response, count: int, outputs: Outputs, max_bytes: int, secrets: list[str]
) -> list[Reading]:
    """One reading per point sent. Raises UnavailableError or JobError."""
    if response.status in _TRY_AGAIN or response.status >= 500:
        cause = f"status {response.status}: {quote_body(response, secrets)}"
        raise UnavailableError(cause, retry_after(response))
    if response.status != 200:
        got = f"{response.status}: {quote_body(response, secrets)}"
        hint = " Redirects are not followed." if 300 <= response.status < 400 else ""
        raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
    if response.size > max_bytes:
        raise _bad_reply(f"a reply of at most {max_bytes} bytes (PSO_MAX_REPLY_BYTES)", "more")
    return in_turn(response.size, lambda: _parse(response, count, outputs, secrets), JobError)


def _parse(response: Response, count: int, outputs: Outputs, secrets: list[str]) -> list[Reading]:
    reply = _document(response.read())
    if not isinstance(values := reply.get("values"), list):
        each = (
            "a number" if outputs.objectives == 1 else f"an array of {outputs.objectives} numbers"
        )
        expected = f'JSON like {{"values": […]}}, with {each} per point ({count} sent)'
        raise _bad_reply(expected, quote_body(response, secrets))
    parser = ReadingParser(outputs, lambda text: quote(text, secrets))
    try:
        return parser.parse(values, reply.get("constraints"), count)
    except MisshapenError as error:
        raise JobError("callback_bad_reply", str(error)) from None


def _document(body: bytes) -> Document:
    try:
        # The standard library's parser, as it takes NaN, Infinity, a BOM and UTF-16.
        reply = json.loads(body, parse_int=float)
    except (ValueError, RecursionError):
        return {}
    return reply if isinstance(reply, dict) else {"values": reply}


def _bad_reply(expected: str, got: str) -> JobError:
    return JobError("callback_bad_reply", f"Expected {expected}; got {got}.")
