"""The driver of a study, which is a parent job: it records finished runs and starts more.

A run holds slots of a pool. Benchmarks share the pool of the compute workers. Callbacks share a
pool for each server, where one slot is one call at a time.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from math import inf

from pso.study.design import Design
from pso.types import Document
from worker.control.study_state import StudyState
from worker.drivers.base import Driver
from worker.http.quota import QuotaKey
from worker.jobs.model import Job, Secrets, new_job
from worker.store.studies import run_id

# A run that ends sends its study's task. Otherwise the study updates its progress this often.
POLL_SECONDS = 2.0
# With two, a worker has another run to work on while the study starts the next.
SLOTS_PER_WORKER = 2
# For runs under 0.1 s scheduling dominates, so they are started and recorded in bulk.
SHORT_RUN_SECONDS, SHORT_SLOTS_PER_WORKER = 0.1, 10
MAX_OPEN_RUNS = 256
_COMPUTE_POOL = ""


class StudyDriver(Driver):
    def advance(self) -> None:
        self.worker.retry(self._step)

    def _step(self) -> None:
        """This starts from what is stored, so it is safe to call again after an outage."""
        backend = self.worker.backend
        if not (claim := backend.leases.reread(self.claim.lease)):
            return
        self.claim, state = claim, StudyState(backend, claim)
        state.record_ended_runs()
        if state.complete:
            state.finish()
        else:
            self._start_runs(state)

    def _start_runs(self, state: StudyState) -> None:
        backend, lease = self.worker.backend, self.claim.lease
        scheduler = RunScheduler(self.job.design, state, backend.workers.serving("compute"))
        started, widened = list(scheduler.start()), scheduler.add_concurrency()
        commit = state.to_commit(scheduler.awaited)._replace(
            starts=[self._new_run(number, state) for number in started],
            callbacks={run_id(self.job, n): self._callback(n, state) for n in widened},
        )
        if backend.studies.commit(lease, commit, POLL_SECONDS):
            self.worker.enqueue(self.job.task(lease.fencing_token))
        for run, _ in commit.starts:
            self.worker.enqueue(run.task(0))

    def _new_run(self, number: int, state: StudyState) -> tuple[Job, Secrets]:
        study, design = self.job, self.job.design
        plan = design.plan(number, self.worker.backend.studies.defaults(study, number))
        problem, fields = dict(plan.request.problem.document), design.run_fields(number)
        if reference := state.references[fields["problem"]]:
            problem["reference_point"] = reference
        name = "{variant}, problem {problem}, seed {seed}".format(**fields)
        request = plan.request.replace(
            problem=problem, name=name, labels=study.labels, webhook=None
        )
        run, _ = new_job(replace(plan, request=request), study.owner)
        secrets = Secrets(self._callback(number, state) if plan.request.problem.callback else None)
        return replace(run, id=run_id(study, number), study=study.id), secrets

    def _callback(self, number: int, state: StudyState) -> Document:
        """Return the run's callback with its secrets, and with the run's share of the calls."""
        assert self.claim.callback, "a study is stored with the secrets of its callbacks"
        callback: Document = self.claim.callback[str(self.job.design.index(number).problem)]
        return callback | {"concurrency": state.open[number]}


class RunScheduler:
    """Decides which of a study's runs start now. It updates the `StudyState`, and does no I/O."""

    def __init__(self, design: Design, state: StudyState, workers: int) -> None:
        self._design, self._state, self._workers = design, state, max(workers, 1)
        self._pools: defaultdict[str, list[int]] = defaultdict(list)  # the open runs of each
        for number in state.open:
            self._pools[self._pool(design.index(number).problem)].append(number)
        self._runs_are_short = max(state.durations, default=inf) < SHORT_RUN_SECONDS

    @property
    def awaited(self) -> int:
        """How many runs may end before the workers need the study to start more."""
        return max(len(self._pools[_COMPUTE_POOL]) - SLOTS_PER_WORKER * self._workers, 1)

    def start(self) -> Iterator[int]:
        """Open as many runs as there are slots for. The problems of one pool start in order."""
        full = set()
        for problem, started in enumerate(self._state.started):
            if started == self._design.runs_per_problem or (pool := self._pool(problem)) in full:
                continue
            yield from self._start_problem(problem, pool)
            if self._free_slots(pool, problem) < self._slots_per_run(problem):
                full.add(pool)

    def add_concurrency(self) -> set[int]:
        """Share a server's free slots among its open runs, and return the runs that got some."""
        widened, slots = set(), self._state.open
        for pool, runs in self._pools.items():
            if pool != _COMPUTE_POOL and runs:
                free = max(self._free_slots(pool, self._design.index(runs[0]).problem), 0)
                for number in islice(cycle(sorted(runs, key=slots.__getitem__)), free):
                    slots[number] += 1
                    widened.add(number)
        return widened

    def _start_problem(self, problem: int, pool: str) -> Iterator[int]:
        state, slots = self._state, self._slots_per_run(problem)
        left = self._design.runs_per_problem - state.started[problem]
        for _ in range(min(left, self._free_slots(pool, problem) // slots)):
            if len(state.open) >= MAX_OPEN_RUNS or self._awaits_reference(problem):
                return
            number = self._design.nth_to_start(problem, state.started[problem])
            state.started[problem] += 1
            state.open[number] = slots
            self._pools[pool].append(number)
            yield number

    def _awaits_reference(self, problem: int) -> bool:
        """A front's runs go one by one until one has fixed the reference point for the rest."""
        if self._state.references[problem] or self._design.outputs(problem).objectives == 1:
            return False
        return any(number in self._design.numbers(problem) for number in self._state.open)

    def _free_slots(self, pool: str, problem: int) -> int:
        """Where problems share a server, the lowest `concurrency` of the open ones applies."""
        runs = self._pools[pool]
        problems = {problem, *(self._design.index(number).problem for number in runs)}
        return min(map(self._capacity, problems)) - sum(map(self._state.open.__getitem__, runs))

    def _capacity(self, problem: int) -> int:
        given = self._design.problems[problem]
        if given.callback:
            return given.callback.concurrency
        in_bulk = self._runs_are_short and not given.stop.max_seconds
        return (SHORT_SLOTS_PER_WORKER if in_bulk else SLOTS_PER_WORKER) * self._workers

    def _slots_per_run(self, problem: int) -> int:
        """A run with `max_seconds` gets what a job would: a worker, or the whole `concurrency`."""
        given = self._design.problems[problem]
        if not given.stop.max_seconds:
            return 1
        return given.callback.concurrency if given.callback else SLOTS_PER_WORKER

    def _pool(self, problem: int) -> str:
        callback = self._design.problems[problem].callback
        return QuotaKey.of("", callback).server if callback else _COMPUTE_POOL
