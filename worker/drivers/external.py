"""The driver of an external job, whose evaluators fetch points from the API and tell it values."""

from worker.admission import QuotaKey
from worker.drivers.base import Batch, RunDriver
from worker.jobs.model import Job, JobError
from worker.store.evaluations import packed
from worker.store.leases import PendingPoints


class ExternalDriver(RunDriver):
    @staticmethod
    def quota_key(job: Job) -> QuotaKey:
        return QuotaKey(job.owner, server="", path="")

    def advance(self) -> None:
        activity = self.claim.activity
        self.progress |= {"retries": activity.leased_again, "last_error": activity.last_error}
        self.sync_log()
        while self.has_all(batch := self.propose()):
            self.tell_known(batch)
            if self.run.stop_reason:
                return self.finish()
            if self.slice_is_over:
                return self.release()
        return self._wait_for(batch)

    def _wait_for(self, batch: Batch) -> None:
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
            self._suspend(batch, min(seconds_left, until_abandoned))

    def _suspend(self, batch: Batch, seconds: float) -> None:
        """Store the batch for evaluators, and sleep until it is complete or `seconds` pass."""
        ids, leases = batch.ids, self.worker.backend.leases
        points = PendingPoints(packed(batch.points), ids[0], ids.stop, ids[0] + len(self.known))
        self.worker.retry(leases.suspend, self.claim.lease, self.take_snapshot(), points, seconds)
