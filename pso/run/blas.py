"""A matrix product's last bits depend on the number of BLAS threads, and a worker has one.

The limit holds for the whole process, so it is set only while the engine itself computes.
"""

from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

from pso.run.plan import Plan


class _OneThread(AbstractContextManager[None]):
    """Runs on several threads share the limit, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_libraries().limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_ONE_THREAD = _OneThread()


def one_thread(plan: Plan) -> AbstractContextManager[None]:
    """Return a reusable context in which this run gives a worker's bits."""
    uses_blas = plan.request.problem.rotate or plan.algorithm.uses_blas or plan.problem.repair
    return _ONE_THREAD if uses_blas or plan.problem.outputs.fit else nullcontext()


@cache
def _libraries() -> ThreadpoolController:
    # The limit applies only to libraries that are loaded, and scipy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas")
