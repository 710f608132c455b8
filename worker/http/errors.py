"""Failed calls: their exceptions, when to retry them, and how to quote a reply safely."""

import random
import time
from email.utils import parsedate_to_datetime

from pso.schema.fields import to_float
from pso.schema.messages import excerpt
from worker.http.connection import IN_MEMORY_BYTES, Response
from worker.jobs.redaction import HIDDEN


class UnavailableError(Exception):
    """The server could not handle a call for now, so the call should be retried."""

    def __init__(self, cause: str, retry_after: float = 0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class TooSlowError(UnavailableError):
    """A call ran past its deadline."""


def quote_body(response: Response, secrets: list[str]) -> str:
    return quote(response.read(IN_MEMORY_BYTES).decode(errors="replace"), secrets)


def quote(text: str, secrets: list[str]) -> str:
    """Quote the start of a text, and hide any of the secrets that an error page echoes back."""
    text = text[:IN_MEMORY_BYTES]
    for secret in secrets:
        text = text.replace(secret, HIDDEN)
    text = " ".join(text.split())
    return excerpt(text) if text else "an empty body"


def retry_after(response: Response) -> float:
    """Return the seconds that Retry-After gives as a date or a number, or else 0."""
    header = response.headers.get("Retry-After", "")
    try:
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except (ValueError, OverflowError):
        return max(0.0, to_float(header))


def back_off(failures: int, first: float, longest: float) -> float:
    """Return an exponential back-off, with jitter so that a server's jobs do not retry in step."""
    return min(first * 2.0 ** min(failures, 30), longest) * random.uniform(0.75, 1)
