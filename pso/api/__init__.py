"""What Python programs call: `minimize` and `Optimizer`."""

from pso.api.in_process import minimize, solve
from pso.api.optimizer import Optimizer, Trial

__all__ = ["Optimizer", "Trial", "minimize", "solve"]
