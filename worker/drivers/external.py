"""The driver of an external job, whose evaluators fetch points from the API and tell it values."""

import orjson

from worker.drivers.base import RunDriver
from worker.http.quota import QuotaKey
from worker.jobs.model import Job, JobError
from worker.jobs.views import with_failure
from worker.store.evaluations import packed
from worker.store.leases import PendingPoints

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

    def finish(self, error: JobError | None = None) -> None:
        """Rows of history may have been accepted since the claim, and the result must have them."""
        rows_read = self.job.history_counts.rows
        self.job = self.worker.retry(self.worker.backend.history.close, self.job, self.claim.lease)
        if self.job.history_counts.rows == rows_read:
            super().finish(error)
        else:
            self.restore_last_commit()
            self.run_slice()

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
        self.worker.retry(backend.leases.suspend, lease, self.take_snapshot(), points, seconds)
        if self.worker.retry(self._has_unread_rows, points):
            self.worker.enqueue(self.job.task(lease.fencing_token))

    def _has_unread_rows(self, points: PendingPoints) -> bool:
        """What was told while this worker held the job has sent no task."""
        backend, job_id = self.worker.backend, self.job.id
        has_value = bool(points.ids) and backend.log.length(job_id) > points.logged
        return has_value or backend.history.length(job_id) > self.job.history_counts.rows

    def _pending_points(self) -> PendingPoints:
        run = self.run
        if not run.plan.request.parallel:
            points = run.propose()
            return PendingPoints(
                packed(points), run.counted, run.counted + len(points), run.received
            )
        ids, points = run.outstanding()
        return PendingPoints(packed(points), ids[0], ids[-1] + 1, run.received, orjson.dumps(ids))
