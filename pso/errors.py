"""The exceptions that the engine raises."""

from collections.abc import Iterable
from typing import NamedTuple


class Fault(NamedTuple):
    """One error in a request: the dotted path of its field, and what is wrong there."""

    field: str
    message: str

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class InvalidRequestError(ValueError):
    """A request cannot be run as it stands. `faults` lists every reason."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = list(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return " ".join(map(str, self.faults))


def invalid_request(field: str, message: str) -> InvalidRequestError:
    """Return the error for a request that has a single fault."""
    return InvalidRequestError([Fault(field, message)])


class NoValidPointError(RuntimeError):
    """The objective gave no finite value, so there is nothing to optimize."""


class NotEnoughDataError(ValueError):
    """The evaluations do not allow an estimate."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, or was written by a later release."""
