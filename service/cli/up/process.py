"""A child process of `up`, which is replaced if it exits or freezes, and never outlives `up`."""

import logging
import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Thread
from time import monotonic, sleep

_HEARTBEAT_SECONDS = 0.5
_START_SECONDS = 30.0  # the extra time that a new process has for its first heartbeat
_STEADY_SECONDS = 10.0  # a process that lived this long is restarted without delay
_MAX_RESTART_DELAY = 5.0
_STOP_SECONDS = 15.0
_FROZEN_GRACE_SECONDS = 300.0  # how long a frozen worker has to wake and store its replies

# This script blocks on a pipe that only `up` holds open. However `up` dies, the pipe closes, and
# the script kills the child's process group. Unlike a parent-death signal, this works on macOS.
_WATCHDOG = 'read _; kill -9 "-$1" 2>/dev/null'

logger = logging.getLogger(__name__)


def send_heartbeats(fd: int) -> None:
    def beat() -> None:
        with suppress(OSError):  # `up` is gone
            while os.write(fd, b"."):
                sleep(_HEARTBEAT_SECONDS)

    Thread(target=beat, name="heartbeat", daemon=True).start()


class Heartbeat:
    """Detects a frozen process by the silence on a pipe that it writes to."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._read_fd, self.write_fd = os.pipe()
        os.set_blocking(self._read_fd, False)
        self.expect_start()

    def expect_start(self) -> None:
        self._silence, self._checked_at = -_START_SECONDS, monotonic()

    def has_stopped(self) -> bool:
        before, self._checked_at = self._checked_at, monotonic()
        try:
            os.read(self._read_fd, 4096)
            self._silence = 0
        except BlockingIOError:
            # A long gap between checks means that `up` was suspended too, so it does not count.
            self._silence += min(self._checked_at - before, _HEARTBEAT_SECONDS)
        return self._silence > self._timeout


class _ProcessGroup:
    """One launch of a command, together with every process that it spawns."""

    def __init__(
        self, command: Sequence[str], environment: Mapping[str, str] | None, pass_fds: Sequence[int]
    ) -> None:
        # A new session keeps Ctrl-C from the children, so that `up` can stop them in order.
        self.leader = subprocess.Popen(
            command,
            env=environment,
            pass_fds=pass_fds,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # only Celery's banners go there; logs go to stderr
            start_new_session=True,
        )
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "watchdog", str(self.leader.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self.started = monotonic()

    def reap(self) -> None:
        """Close the watchdog's pipe, so that it kills whatever is left of the group."""
        if self._watchdog.returncode is None:
            self._watchdog.communicate()
        self.leader.wait()


class SupervisedProcess:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str] | None = None,
        pass_fds: Sequence[int] = (),
        heartbeat: Heartbeat | None = None,
    ) -> None:
        self.name = name
        self._launch, self._heartbeat = (command, environment, pass_fds), heartbeat
        self._delay = 0.0
        self._restart_at: float | None = None
        self._frozen: dict[_ProcessGroup, float] = {}  # the time at which to kill each one
        self._start()

    @property
    def pid(self) -> int:
        return self._group.leader.pid

    @property
    def has_exited(self) -> bool:
        return self._group.leader.poll() is not None

    def keep_alive(self) -> None:
        if self.has_exited:
            self._restart()
        elif self._heartbeat and self._heartbeat.has_stopped():
            logger.warning("The %s is frozen; starting another.", self.name)
            self.ask_to_stop()
            self._frozen[self._group] = monotonic() + _FROZEN_GRACE_SECONDS
            self._start()
        for group, deadline in list(self._frozen.items()):
            if group.leader.poll() is not None or monotonic() >= deadline:
                del self._frozen[group]
                group.reap()

    def ask_to_stop(self) -> None:
        self._group.leader.send_signal(signal.SIGTERM)

    def await_stop(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._group.leader.wait(_STOP_SECONDS)
        for group in (self._group, *self._frozen):
            group.reap()

    def _restart(self) -> None:
        """Restart the process, with exponential backoff if it keeps exiting."""
        if self._restart_at is None:
            self._group.reap()
            steady = monotonic() - self._group.started >= _STEADY_SECONDS
            self._delay = 0 if steady else min(2 * self._delay + 0.1, _MAX_RESTART_DELAY)
            self._restart_at = monotonic() + self._delay
            code = self._group.leader.returncode
            logger.warning("The %s exited with status %d; restarting it.", self.name, code)
        if monotonic() >= self._restart_at:
            self._restart_at = None
            self._start()

    def _start(self) -> None:
        self._group = _ProcessGroup(*self._launch)
        if self._heartbeat:
            self._heartbeat.expect_start()
