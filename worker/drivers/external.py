"""The driver of an external job, whose evaluators fetch points from the API and tell it values."""

import orjson

from worker.drivers.base import RunDriver
from worker.http.quota import QuotaKey
from worker.jobs.model import Job, JobError
from worker.jobs.views import with_failure
from worker.store.evaluations import packed
from worker.store.leases import PendingPoints


class ExternalDriver(RunDriver):
    @staticmethod
    def quota_key(job: Job) -> QuotaKey:
        return QuotaKey(job.owner, server="", path="")

    def advance(self) -> None:
        activity = self.claim.activity
        self.progress = with_failure(self.progress, activity.failure)
        self.progress["retries"] = activity.leased_again
        self.catch_up()
        if self.run.stop_reason:
            return self.finish()
        while self.run.can_advance(self.known):
            self.advance_run()
            if self.run.stop_reason:
                return self.finish()
            if self.slice_is_over:
                return self.release()
        return self._wait()

    def _wait(self) -> None:
        settings = self.worker.settings
        until_abandoned = self.claim.activity.last_at + settings.retention_seconds - self.seconds
        if (seconds_left := self.seconds_left) <= 0:
            self.run.halt("max_seconds", self.known)
            self.finish()
        elif until_abandoned <= 0:
            self.run.halt("failed", self.known)
            period = f"{settings.retention_days:g} days (PSO_RETENTION_DAYS)"
            self.finish(JobError("abandoned", f"Nobody asked for a point in {period}."))
        else:
            self._suspend(min(seconds_left, until_abandoned))

    def _suspend(self, seconds: float) -> None:
        """Store the points for evaluators. Sleep until the run can advance or `seconds` pass."""
        backend, lease, points = self.worker.backend, self.claim.lease, self._pending_points()
        self.worker.retry(backend.leases.suspend, lease, self.take_snapshot(), points, seconds)
        # A value that was told while this worker held the job has sent no task.
        if points.ids and self.worker.retry(backend.log.length, self.job.id) > points.logged:
            self.worker.enqueue(self.job.task(lease.fencing_token))

    def _pending_points(self) -> PendingPoints:
        run, logged = self.run, self.run.counted + len(self.known)
        if not run.plan.request.parallel:
            return PendingPoints(packed(run.propose()), run.counted, run.opened, logged)
        ids, points = run.outstanding(self.known)
        return PendingPoints(packed(points), ids[0], ids[-1] + 1, logged, orjson.dumps(ids))
