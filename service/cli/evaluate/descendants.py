"""Ends the processes that a run has started, on Unix.

They are found by their session, or by a mark in their environment if they have left it. As a
script, this is the watchdog that ends all runs once their evaluator has died, however it did. It
imports nothing of the project, so that it is small and starts quickly.
"""

import os
import signal
import sys
import time
from collections.abc import Collection, Iterator
from contextlib import suppress

import psutil

MARK_VARIABLE = "PSO_RUN"
_GRACE_SECONDS = 2.0  # between SIGTERM and SIGKILL


def pids() -> set[int]:
    return set(psutil.pids())


def end(sessions: Collection[int], mark: str, older: Collection[int] = ()) -> None:
    """End the processes in these sessions or with this mark. The `older` pids cannot have it."""
    for signum in (signal.SIGTERM, signal.SIGKILL):
        deadline, signalled = time.monotonic() + _GRACE_SECONDS, set[int]()
        while time.monotonic() < deadline:
            if not (found := set(_find(sessions, mark, older))):
                return
            for pid in found - signalled:
                with suppress(ProcessLookupError, PermissionError):
                    os.kill(pid, signum)
            signalled |= found
            time.sleep(0.01)


def _find(sessions: Collection[int], mark: str, older: Collection[int]) -> Iterator[int]:
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            is_found = os.getsid(pid) in sessions or (pid not in older and _has_mark(pid, mark))
            if is_found and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                yield pid


def _has_mark(pid: int, mark: str) -> bool:
    return psutil.Process(pid).environ().get(MARK_VARIABLE, "").startswith(mark)


def _watch(mark: str) -> None:
    """Each line of input names a session that has begun or ended, until the evaluator dies."""
    sessions = set[int]()
    for line in sys.stdin:
        sessions ^= {int(line)}
    end(sessions, mark)


if __name__ == "__main__":
    _watch(sys.argv[1])
