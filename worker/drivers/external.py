"""The driver of an external job, whose evaluators fetch points from the API and tell it values."""

import orjson

from worker.drivers.base import RunDriver
from worker.http.quota import QuotaKey
from worker.jobs.model import Job, JobError
from worker.jobs.views import with_failure
from worker.store.leases import PendingPoints
from worker.store.rows import packed

_MAX_SLEEP_SECONDS = 365 * 86_400  # a tell or the retention wakes the job before that


class ExternalDriver(RunDriver):
    @staticmethod
    def quota_key(job: Job) -> QuotaKey:
        return QuotaKey(job.owner, server="", path="")

    def advance(self) -> None:
        activity = self.claim.activity
        self.progress = with_failure(self.progress, activity.failure)
        self.progress["retries"] = activity.leased_again
        if self.run.stop_reason:
            return self.finish()
        while self.run.can_advance():
            self.advance_run()
            if self.run.stop_reason:
                return self.finish()
            if self.slice_is_over:
                return self.release()
        return self._wait()

    def _wait(self) -> None:
        retention = self.worker.settings.retention
        if (seconds_left := self.seconds_left) <= 0:
            self.run.halt("max_seconds")
            self.finish()
        elif self.claim.activity.idle_seconds >= retention.idle_seconds:
            self.run.halt("failed")
            period = f"{retention.days:g} days (PSO_RETENTION_DAYS)"
            self.finish(JobError("abandoned", f"Nobody asked for a point in {period}."))
        else:
            self._suspend(min(seconds_left, _MAX_SLEEP_SECONDS))

    def _suspend(self, seconds: float) -> None:
        """Store the points for evaluators. Sleep until the run can advance or `seconds` pass."""
        backend, lease, points = self.worker.backend, self.claim.lease, self._pending_points()
        if self.worker.retry(backend.leases.suspend, lease, self.take_snapshot(), points, seconds):
            self.worker.enqueue(self.job.task(lease.fencing_token))

    def _pending_points(self) -> PendingPoints:
        run = self.run
        if isinstance(ids := run.pending_ids, range):
            points = run.propose()
            return PendingPoints(packed(points), ids.start, ids.start + len(points), run.received)
        ids, points = run.outstanding()
        return PendingPoints(packed(points), ids[0], ids[-1] + 1, run.received, orjson.dumps(ids))
