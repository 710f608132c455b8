"""A matrix product's last bits depend on the number of BLAS threads, and a worker has one."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from threadpoolctl import ThreadpoolController

from pso.run.plan import Plan


def one_thread(plan: Plan) -> Callable[[], AbstractContextManager[Any]]:
    """Return a maker of contexts in which this run gives a worker's bits."""
    if not (plan.problem.rotate or plan.algorithm.uses_blas or plan.repair):
        return nullcontext
    # The limit applies only to libraries that are loaded, and scipy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return partial(ThreadpoolController().limit, limits=1)
