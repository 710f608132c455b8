"""Admission control: which jobs a worker runs at once. A waiting job holds no thread or memory."""

from contextlib import suppress
from threading import Lock
from typing import NamedTuple

from pso.run.memory_estimate import working_bytes
from worker.http.quota import Quota, QuotaKey
from worker.jobs.model import MAX_CRASHES, AdvanceTask
from worker.store.leases import JobPeek

# A callback job holds a thread while its calls are in flight, so this many can be slow at once.
MAX_JOBS = 1024


class ResourceRequest(NamedTuple):
    task: AdvanceTask
    key: QuotaKey | None  # None for a benchmark or a study, which count against no quota
    memory: int
    last_chance: bool  # whether one more crash fails the job

    @classmethod
    def of(cls, task: AdvanceTask, peek: JobPeek, key: QuotaKey | None) -> "ResourceRequest":
        memory = 0
        # If the plan cannot be built, the job fails with a reason once it is claimed.
        with suppress(Exception):
            memory = working_bytes(peek.job.plan, peek.checkpoint_bytes) if key else 0
        return cls(task, key, memory, last_chance=peek.crashes == MAX_CRASHES - 1)


class Admission:
    """Admits jobs within a memory quota. Two kinds of job need an exclusive slot, one per kind.

    One kind is too large for the quota. The other is on its last chance. A worker's crash counts
    against all its jobs, so running those one at a time fails only the job that causes the crashes.
    """

    def __init__(self, memory_bytes: int) -> None:
        self._min_charge = max(memory_bytes // MAX_JOBS, 1)  # so the quota also bounds threads
        self._memory = Quota(max(memory_bytes, MAX_JOBS))
        self._occupied: set[str] = set()
        self._queues: dict[tuple[QuotaKey | None, frozenset[str]], dict[str, ResourceRequest]] = {}
        self._lock = Lock()

    def enter(self, request: ResourceRequest) -> bool:
        """Return whether the job may run now. If not, it joins a first-in, first-out wait queue."""
        with self._lock:
            name = request.key, self._slots(request)
            if name not in self._queues and self._acquire(request):
                return True
            self._queues.setdefault(name, {})[request.task.job_id] = request
            return False

    def leave(self, request: ResourceRequest) -> list[ResourceRequest]:
        """Free the job's resources. Return the waiting jobs that the caller must now run."""
        with self._lock:
            self._occupied -= self._slots(request)
            if request.key:
                self._memory.release(request.key, self._charge(request))
            return list(iter(self._admit_next, None))

    def has_queue(self) -> bool:
        return bool(self._queues)

    def _admit_next(self) -> ResourceRequest | None:
        for name, queue in self._queues.items():
            first = next(iter(queue.values()))
            if self._acquire(first):
                del queue[first.task.job_id], self._queues[name]
                if queue:
                    self._queues[name] = queue  # it moves to the back, for round-robin order
                return first
        return None

    def _acquire(self, request: ResourceRequest) -> bool:
        if (slots := self._slots(request)) & self._occupied:
            return False
        if request.key and not self._memory.acquire(request.key, self._charge(request)):
            return False
        self._occupied |= slots
        return True

    def _slots(self, request: ResourceRequest) -> frozenset[str]:
        needs = {"large": self._is_large(request), "last chance": request.last_chance}
        return frozenset(slot for slot in needs if needs[slot])

    def _is_large(self, request: ResourceRequest) -> bool:
        return request.memory > self._memory.max_amount

    def _charge(self, request: ResourceRequest) -> int:
        return max(0 if self._is_large(request) else request.memory, self._min_charge)
