"""What a server's refusal says, in a form that is safe to show and to log."""

import time
from email.utils import parsedate_to_datetime

from pso.request.fields import to_float
from worker.callback.response import IN_MEMORY_BYTES, Response
from worker.jobs.redaction import HIDDEN

_QUOTED_CHARACTERS = 200


def quote_body(response: Response, secrets: list[str]) -> str:
    return quote(response.read(IN_MEMORY_BYTES).decode(errors="replace"), secrets)


def quote(text: str, secrets: list[str]) -> str:
    """The start of a text, less any secret of ours that an error page echoes back."""
    text = text[:IN_MEMORY_BYTES]
    for secret in secrets:
        text = text.replace(secret, HIDDEN)
    text = " ".join(text.split())
    if not text:
        return "an empty body"
    return repr(text[:_QUOTED_CHARACTERS] + "…" * (len(text) > _QUOTED_CHARACTERS))


def retry_after(response: Response) -> float:
    """Seconds, from either of the header's forms; 0 if it is neither."""
    header = response.headers.get("Retry-After", "")
    try:
        return max(0.0, parsedate_to_datetime(header).timestamp() - time.time())
    except (ValueError, OverflowError):
        return max(0.0, to_float(header))
