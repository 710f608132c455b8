"""An external job's slice: tell the run what evaluators have told, and offer its next batch."""

from pso.run import Batch
from worker.jobs.record import JobError
from worker.jobs.settings import Settings
from worker.slice import Slice


def advance(turn: Slice, settings: Settings) -> None:
    run, visits = turn.run, turn.claim.visits
    turn.progress |= {"retries": visits.lent_again, "last_error": visits.complaint}
    turn.record()
    while turn.has_all(batch := run.ask()):
        turn.tell_known(batch)
        if run.stop_reason:
            return turn.finish()
        if turn.over:
            return turn.release()
    return _wait_for(batch, turn, settings)


def _wait_for(batch: Batch, turn: Slice, settings: Settings) -> None:
    time_left = turn.run.plan.stop.max_seconds - turn.seconds
    patience = turn.claim.visits.last_at + settings.retention_seconds - turn.seconds
    if time_left <= 0:
        turn.run.halt("max_seconds", turn.known)
        turn.finish()
    elif patience <= 0:
        turn.run.halt("failed", turn.known)
        period = f"{settings.retention_days:g} days (PSO_RETENTION_DAYS)"
        turn.finish(JobError("abandoned", f"Nobody asked for a point in {period}."))
    else:
        turn.park(batch, min(time_left, patience))
