"""Which of a study's runs may be under way at once. No I/O.

Runs hold slots of a pool: benchmarks those of the workers, and callbacks those of their server,
where a slot is a call at a time.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle, islice
from math import inf

from pso.study.design import Design
from worker.jobs.ledger import Ledger
from worker.shares import User

# So that a worker has a run to go on with while the study starts the next.
SLOTS_PER_WORKER = 2
# Beside a brief run a study's turn is dear, so one turn starts and files many of them.
BRIEF_SECONDS, BRIEF_SLOTS_PER_WORKER = 0.1, 10
MAX_OPEN_RUNS = 256
_WORKERS = ""  # as the name of a pool


class Seating:
    def __init__(self, design: Design, ledger: Ledger, workers: int) -> None:
        self._design, self._ledger, self._workers = design, ledger, max(workers, 1)
        self._pools: defaultdict[str, list[int]] = defaultdict(list)  # the runs in each
        for number in ledger.open:
            self._pools[self._pool(design.place(number).problem)].append(number)
        self._are_brief = max(ledger.lengths, default=inf) < BRIEF_SECONDS

    @property
    def awaited(self) -> int:
        """How many runs may end before the workers need the study to start more."""
        return max(len(self._pools[_WORKERS]) - SLOTS_PER_WORKER * self._workers, 1)

    def seat(self) -> Iterator[int]:
        """Open as many runs as there is room for. A pool's problems take their turns in order."""
        full = set()
        for problem, started in enumerate(self._ledger.started):
            if (
                started < self._design.runs_per_problem
                and (pool := self._pool(problem)) not in full
            ):
                yield from self._seat_problem(problem, pool)
                if self._room(pool, problem) < self._slots(problem):
                    full.add(pool)

    def widen(self) -> set[int]:
        """Deal out the calls that no further run can use. Returns the runs that got some."""
        widened = set()
        for pool, runs in self._pools.items():
            if pool != _WORKERS and runs:
                room = self._room(pool, self._design.place(runs[0]).problem)
                for number in islice(
                    cycle(sorted(runs, key=self._ledger.open.__getitem__)), max(room, 0)
                ):
                    self._ledger.open[number] += 1
                    widened.add(number)
        return widened

    def _seat_problem(self, problem: int, pool: str) -> Iterator[int]:
        ledger, slots = self._ledger, self._slots(problem)
        left = self._design.runs_per_problem - ledger.started[problem]
        for _ in range(min(left, self._room(pool, problem) // slots)):
            if len(ledger.open) >= MAX_OPEN_RUNS or self._awaits_reference(problem):
                return
            number = self._design.in_turn(problem, ledger.started[problem])
            ledger.started[problem] += 1
            ledger.open[number] = slots
            self._pools[pool].append(number)
            yield number

    def _awaits_reference(self, problem: int) -> bool:
        """A front's runs go one by one until one has fixed the reference point for the rest."""
        if self._ledger.references[problem] or self._design.outputs(problem).objectives == 1:
            return False
        return any(number in self._design.numbers(problem) for number in self._ledger.open)

    def _room(self, pool: str, problem: int) -> int:
        """Where problems share a server, the lowest `concurrency` of those under way holds."""
        runs = self._pools[pool]
        problems = {problem, *(self._design.place(number).problem for number in runs)}
        return min(map(self._capacity, problems)) - sum(map(self._ledger.open.__getitem__, runs))

    def _capacity(self, problem: int) -> int:
        given = self._design.problems[problem]
        if callback := given.get("callback"):
            return int(callback["concurrency"])
        is_deep = self._are_brief and "max_seconds" not in given["stop"]
        return (BRIEF_SLOTS_PER_WORKER if is_deep else SLOTS_PER_WORKER) * self._workers

    def _slots(self, problem: int) -> int:
        """A run against the clock gets what a job would: a worker, or all of the `concurrency`."""
        given = self._design.problems[problem]
        if "max_seconds" not in given["stop"]:
            return 1
        return self._capacity(problem) if "callback" in given else SLOTS_PER_WORKER

    def _pool(self, problem: int) -> str:
        callback = self._design.problems[problem].get("callback")
        return User.of("", callback).server if callback else _WORKERS
