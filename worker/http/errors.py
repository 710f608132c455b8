"""Failed calls: their exceptions, and how long to wait before a retry."""

import random


class UnavailableError(Exception):
    """The server could not handle a call for now, so the call should be retried."""

    def __init__(
        self, cause: str, retry_after: float = 0, *, status: int = 0, reached: bool = True
    ) -> None:
        super().__init__(cause)
        self.retry_after, self.status = retry_after, status
        self.reached = reached  # whether the server may have had the call


class TooSlowError(UnavailableError):
    """A call ran past its deadline."""


def back_off(failures: int, first: float, longest: float) -> float:
    """Return an exponential back-off, with jitter so that a server's jobs do not retry in step."""
    return min(first * 2.0 ** min(failures, 30), longest) * random.uniform(0.75, 1)
