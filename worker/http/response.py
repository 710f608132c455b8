"""A server's response, and how to quote it safely."""

import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from pso.schema.fields import to_float
from pso.schema.messages import excerpt
from worker.jobs.redaction import HIDDEN
from worker.text import as_text

# Thousands of calls may be in flight, so only a body of this size may be read without a quota.
SMALL_BYTES = 65_536


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def ends_at_close(self) -> bool:
        """Whether the body has no stated end, so that HTTP cannot show that it was cut off."""
        return not ("Content-Length" in self.headers or "Transfer-Encoding" in self.headers)

    @property
    def retry_after(self) -> float:
        """The seconds that Retry-After gives as a date or a number, or else 0."""
        header = self.headers.get("Retry-After", "")
        try:
            date = parsedate_to_datetime(header)
            return max(0.0, date.replace(tzinfo=date.tzinfo or UTC).timestamp() - time.time())
        except (ValueError, OverflowError):
            return max(0.0, to_float(header))

    def quote(self, secrets: list[str]) -> str:
        return quote(as_text(self.body[:SMALL_BYTES]), secrets)


def quote(text: str, secrets: list[str]) -> str:
    """Quote the start of a text, and hide any of the secrets that an error page echoes back."""
    text = text[:SMALL_BYTES]
    for secret in secrets:
        text = text.replace(secret, HIDDEN)
    text = " ".join(text.split())
    return excerpt(text) if text else "an empty body"
