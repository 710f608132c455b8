"""A study's turn: file the runs that have ended, and start the next."""

from dataclasses import replace

from pso.types import Document
from worker.jobs.backend import Backend
from worker.jobs.concluding import conclude
from worker.jobs.intake import new_job
from worker.jobs.ledger import Ledger
from worker.jobs.record import Claim, Enqueue, Job, Lease, Secrets
from worker.jobs.studies import run_id
from worker.study.seating import Seating

# Runs that end wake their study. This is how often it looks otherwise, for its progress.
REST_SECONDS = 2.0


def advance(backend: Backend, enqueue: Enqueue, lease: Lease) -> None:
    """Safe to call again after an outage, since it goes on from whatever was stored."""
    if claim := backend.leases.reread(lease):
        _Conductor(backend, enqueue, claim).advance()


class _Conductor:
    def __init__(self, backend: Backend, enqueue: Enqueue, claim: Claim) -> None:
        self._backend, self._enqueue, self._claim = backend, enqueue, claim
        self._study, self._design = claim.job, claim.job.design
        self._ledger = Ledger(backend, claim)

    def advance(self) -> None:
        self._ledger.gather()
        if self._ledger.complete:
            conclude(self._backend, self._claim, self._ledger)
        else:
            self._start_runs()

    def _start_runs(self) -> None:
        seating = Seating(self._design, self._ledger, self._backend.roster.serving("compute"))
        seated = list(seating.seat())
        callbacks = {run_id(self._study, n): self._callback(n) for n in seating.widen()}
        starts = list(map(self._run, seated))
        done = self._ledger.round(seating.awaited)._replace(starts=starts, callbacks=callbacks)
        lease = self._claim.lease
        if self._backend.studies.commit(lease, done, REST_SECONDS):
            self._enqueue(self._study.wakeup(lease.ticket))
        for run, _ in starts:
            self._enqueue(run.wakeup(0))

    def _run(self, number: int) -> tuple[Job, Secrets]:
        study, heading = self._study, self._design.heading(number)
        plan = self._design.plan(number, self._backend.studies.cell(study, number))
        if reference := self._ledger.references[heading["problem"]]:
            plan.problem["reference_point"] = reference
        name = f"{heading['variant']}, problem {heading['problem']}, seed {heading['seed']}"
        plan.request.update(name=name, labels=study.request["labels"], webhook=None)
        run, _ = new_job(plan, study.owner)
        secrets = Secrets(self._callback(number) if run.kind == "callback" else None)
        return replace(run, id=run_id(study, number), study=study.id), secrets

    def _callback(self, number: int) -> Document:
        """With its secrets, and the run's share of its `concurrency`."""
        assert self._claim.callback, "the study has such a problem"
        callback: Document = self._claim.callback[str(self._design.place(number).problem)]
        return callback | {"concurrency": self._ledger.open[number]}
