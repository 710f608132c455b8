"""A process that `up` owns: replaced when it exits or freezes, and never left behind."""

import logging
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from time import monotonic

from service.cli.pulse import Pulse

_STEADY_SECONDS = 10.0  # a child that lived this long is restarted at once
_MAX_RESTART_DELAY = 5.0
_STOP_SECONDS = 15.0
_THAW_SECONDS = 300.0  # how long a frozen child has to store the replies that it holds

# Waits on a pipe that only this process writes to. However this process dies, the pipe closes,
# and the child's whole group is killed. Unlike a parent-death signal, it works on macOS too.
_WATCH = 'read _; kill -9 "-$1" 2>/dev/null'

logger = logging.getLogger(__name__)


class _Group:
    """One start of a child, with all that it spawns."""

    def __init__(
        self, command: Sequence[str], environment: Mapping[str, str] | None, inherits: Sequence[int]
    ) -> None:
        # In a session of its own, a child misses the terminal's Ctrl-C, and is stopped in order.
        self.leader = subprocess.Popen(
            command,
            env=environment,
            pass_fds=inherits,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,  # only Celery's banners go there; logs go to stderr
            start_new_session=True,
        )
        self._watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, "watcher", str(self.leader.pid)],
            stdin=subprocess.PIPE,
            start_new_session=True,
        )
        self.started = monotonic()

    def reap(self) -> None:
        """Set off the watcher, which ends whatever is left of the group."""
        if self._watcher.returncode is None:
            self._watcher.communicate()
        self.leader.wait()


class Child:
    def __init__(
        self,
        name: str,
        command: Sequence[str],
        environment: Mapping[str, str] | None = None,
        inherits: Sequence[int] = (),
        pulse: Pulse | None = None,
    ) -> None:
        self.name = name
        self.has_exited = False  # ever
        self._launch, self._pulse = (command, environment, inherits), pulse
        self._delay = 0.0
        self._restart_at: float | None = None
        self._frozen: dict[_Group, float] = {}  # by when each is to be killed
        self._start()

    @property
    def pid(self) -> int:
        return self._group.leader.pid

    def revive(self) -> None:
        if self._group.leader.poll() is not None:
            self._restart()
        elif self._pulse and self._pulse.has_stopped():
            logger.warning("The %s is frozen; starting another.", self.name)
            self.ask_to_stop()
            self._frozen[self._group] = monotonic() + _THAW_SECONDS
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
        """The more slowly, the more often it exits."""
        if self._restart_at is None:
            self.has_exited = True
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
        self._group = _Group(*self._launch)
        if self._pulse:
            self._pulse.expect_start()
