"""The optimization engine: a library with no I/O and no global random state."""

from pso.api import Optimizer, Trial, minimize
from pso.errors import InvalidRequestError, NoValidPointError
from pso.result import Result

__all__ = ["InvalidRequestError", "NoValidPointError", "Optimizer", "Result", "Trial", "minimize"]
