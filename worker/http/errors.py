"""The exceptions of calls that have failed."""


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
