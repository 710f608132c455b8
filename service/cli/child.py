"""A process that `up` owns: restarted when it exits, and never left behind."""

import logging
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import monotonic

_STEADY_SECONDS = 10.0  # a child that lived this long is restarted at once
_MAX_RESTART_DELAY = 5.0
_STOP_SECONDS = 15.0

# Waits on a pipe that only this process writes to. However this process dies, the pipe closes,
# and the child's whole group is killed. Unlike a parent-death signal, it works on macOS too.
_WATCH = 'read _; kill -9 "-$1" 2>/dev/null'

logger = logging.getLogger(__name__)


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str] | None = None,
        inherits: Sequence[int] = (),
    ) -> None:
        self.name = name
        self.has_exited = False  # ever
        self._command, self._environment, self._inherits = command, environment, inherits
        self._delay = 0.0
        self._restart_at: float | None = None
        self._start()

    @property
    def pid(self) -> int:
        return self._process.pid

    def revive(self) -> None:
        """Restart the child if it has exited, the more slowly the more often it does."""
        if self._process.poll() is None:
            return
        if self._restart_at is None:
            self.has_exited = True
            self._reap()
            steady = monotonic() - self._started >= _STEADY_SECONDS
            self._delay = 0 if steady else min(2 * self._delay + 0.1, _MAX_RESTART_DELAY)
            self._restart_at = monotonic() + self._delay
            code = self._process.returncode
            logger.warning("The %s exited with status %d; restarting it.", self.name, code)
        if monotonic() >= self._restart_at:
            self._restart_at = None
            self._start()

    def ask_to_stop(self) -> None:
        self._process.send_signal(signal.SIGTERM)

    def await_stop(self) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._reap()

    def _start(self) -> None:
        # In a session of its own, a child misses the terminal's Ctrl-C, and is stopped in order.
        self._process = subprocess.Popen(
            self._command,
            env=self._environment,
            pass_fds=self._inherits,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # only Celery's banners go there; logs go to stderr
            start_new_session=True,
        )
        self._watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, "watcher", str(self.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self._started = monotonic()

    def _reap(self) -> None:
        """Set off the watcher, which ends whatever is left of the child's group."""
        if self._watcher.returncode is None:
            self._watcher.communicate()
        self._process.wait()
