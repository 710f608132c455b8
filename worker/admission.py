"""Which jobs a worker runs side by side. The others wait in line, holding no thread or memory."""

from contextlib import suppress
from threading import Lock
from typing import NamedTuple

from pso.size import working_bytes
from worker.jobs.record import MAX_CRASHES, Job, Wakeup
from worker.shares import Shares, User

# A callback job holds a thread while its calls are out, so this many can be slow at once.
MAX_JOBS = 1024


class Need(NamedTuple):
    wakeup: Wakeup
    user: User | None  # none for a benchmark: those run one at a time anyway
    memory: int
    last_chance: bool  # whether one more crash fails the job

    @classmethod
    def of(cls, wakeup: Wakeup, job: Job, crashes: int) -> "Need":
        last_chance = crashes == MAX_CRASHES - 1
        if job.queue == "compute":
            return cls(wakeup, None, 0, last_chance)
        user = User.of(job.owner, job.request["problem"]["callback"])
        memory = 0
        # A plan that cannot be built fails its job, with a reason, once that is claimed.
        with suppress(Exception):
            memory = working_bytes(job.plan)
        return cls(wakeup, user, memory, last_chance)


class Admission:
    """Jobs on their last chance run one at a time. A worker's crash counts against all its jobs,
    and so only the one that causes the crashes fails for them.
    """

    def __init__(self, memory_bytes: int) -> None:
        self._memory = Shares(memory_bytes)
        self._least = max(memory_bytes // MAX_JOBS, 1)  # so that memory bounds threads too
        self._on_trial = False
        self._lines: dict[tuple[User | None, bool], dict[str, Need]] = {}
        self._lock = Lock()

    def enter(self, need: Need) -> bool:
        """Whether the job may run now. If not, it joins its line."""
        with self._lock:
            if not (admitted := self._take(need)):
                line = self._lines.setdefault((need.user, need.last_chance), {})
                line[need.wakeup.job_id] = need
            return admitted

    def leave(self, need: Need) -> Need | None:
        """Returns a waiting job that now has a place, for the caller to run."""
        with self._lock:
            self._on_trial &= not need.last_chance
            if need.user:
                self._memory.give_back(need.user, max(need.memory, self._least))
            return self._next()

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
        if need.last_chance and self._on_trial:
            return False
        if need.user and not self._memory.take(need.user, max(need.memory, self._least)):
            return False
        self._on_trial |= need.last_chance
        return True
