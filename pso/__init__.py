"""The optimization engine: a library that opens no file or socket, and has no global random state."""

from pso.api import Optimizer, Trial, minimize
from pso.errors import InvalidRequestError, NotEnoughDataError, NoValidPointError
from pso.result import Result

__all__ = [
    "InvalidRequestError",
    "NoValidPointError",
    "NotEnoughDataError",
    "Optimizer",
    "Result",
    "Trial",
    "minimize",
]
