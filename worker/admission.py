"""Which jobs a worker runs side by side. The others wait in line, holding no thread or memory."""

from contextlib import suppress
from threading import Lock
from typing import NamedTuple

from pso.size import working_bytes
from worker.jobs.record import MAX_CRASHES, Glance, Wakeup
from worker.shares import Shares, User

# A callback job holds a thread while its calls are out, so this many can be slow at once.
MAX_JOBS = 1024


class Need(NamedTuple):
    wakeup: Wakeup
    user: User | None  # none for a benchmark or a study, which wait for nothing
    memory: int
    last_chance: bool  # whether one more crash fails the job

    @classmethod
    def of(cls, wakeup: Wakeup, glance: Glance) -> "Need":
        job, last_chance = glance.job, glance.crashes == MAX_CRASHES - 1
        if job.kind in ("benchmark", "study"):
            return cls(wakeup, None, 0, last_chance)
        callback = job.request["problem"].get("callback")
        user = User.of(job.owner, callback) if callback else User(job.owner, "", "")
        memory = 0
        # A plan that cannot be built fails its job, with a reason, once that is claimed.
        with suppress(Exception):
            memory = working_bytes(job.plan, glance.checkpoint_bytes)
        return cls(wakeup, user, memory, last_chance)


class Admission:
    """Two kinds of job run one at a time, each in a booth of its own.

    One is too large for a share. The other is on its last chance: a worker's crash counts against
    all its jobs, and this way only the one that causes the crashes fails for them.
    """

    def __init__(self, memory_bytes: int) -> None:
        self._least = max(memory_bytes // MAX_JOBS, 1)  # so that memory bounds threads too
        self._memory = Shares(max(memory_bytes, MAX_JOBS))
        self._occupied: set[str] = set()
        self._lines: dict[tuple[User | None, frozenset[str]], dict[str, Need]] = {}
        self._lock = Lock()

    def enter(self, need: Need) -> bool:
        """Whether the job may run now. If not, it joins its line, which no newcomer passes."""
        with self._lock:
            name = need.user, self._booths(need)
            if name not in self._lines and self._take(need):
                return True
            self._lines.setdefault(name, {})[need.wakeup.job_id] = need
            return False

    def leave(self, need: Need) -> list[Need]:
        """Returns the waiting jobs that now have a place, for the caller to run."""
        with self._lock:
            self._occupied -= self._booths(need)
            if need.user:
                self._memory.give_back(need.user, self._charge(need))
            return list(iter(self._next, None))

    def _next(self) -> Need | None:
        for name, line in self._lines.items():
            first = next(iter(line.values()))
            if self._take(first):
                del line[first.wakeup.job_id], self._lines[name]
                if line:
                    self._lines[name] = line  # behind the other lines
                return first
        return None

    def _take(self, need: Need) -> bool:
        if self._booths(need) & self._occupied:
            return False
        if need.user and not self._memory.take(need.user, self._charge(need)):
            return False
        self._occupied |= self._booths(need)
        return True

    def _booths(self, need: Need) -> frozenset[str]:
        wanted = {"large": need.memory > self._memory.largest, "last chance": need.last_chance}
        return frozenset(booth for booth in wanted if wanted[booth])

    def _charge(self, need: Need) -> int:
        return self._least if "large" in self._booths(need) else max(need.memory, self._least)
