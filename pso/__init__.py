"""The optimization engine: a library with no files, no sockets and no global random state."""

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
