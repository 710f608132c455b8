"""What a request to resume a job asks for, and why it may be refused."""

from typing import Any

from pso.errors import CheckpointError, refusal
from pso.request.stop import with_stop
from pso.types import Document
from service.context import services
from service.errors import ApiError
from worker.jobs import resuming
from worker.jobs.record import Job


def resume(job: Job, body: Any) -> Job:
    wired = services()
    changes = wired.forms.resumption.parse({} if body is None else body)
    if not (claim := wired.backend.leases.recall(job.id)):
        raise _not_ended()
    plan, callback = claim.job.plan, claim.callback
    if "stop" in changes:
        plan = with_stop(plan, changes["stop"], wired.settings.limits)
    if "callback" in changes:
        callback = _replacement(callback, changes["callback"], body["callback"])
    try:
        resumed = resuming.resume(wired.backend, claim, plan, callback)
    except resuming.RuleMetError as error:
        raise ApiError(409, "stop_rule_met", str(error)) from None
    except CheckpointError as error:
        raise ApiError(409, "not_resumable", str(error)) from None
    if not resumed:
        raise _not_ended()
    wired.enqueue(job.wakeup(claim.lease.ticket + 1))
    return resumed


def _replacement(old: Document | None, new: Document, as_sent: Any) -> Document:
    """What was not sent carries over; but no header to a new URL, as it was not meant for that."""
    if not old:
        raise refusal("callback", "This job has no callback to replace. Leave it out.")
    sent = as_sent if isinstance(as_sent, dict) else {"url": as_sent}
    named = {name: new[name] for name in new if sent.get(name) is not None}
    return old | ({"headers": {}} if "url" in named else {}) | named


def _not_ended() -> ApiError:
    return ApiError(409, "not_finished", "Only a job that has ended can be resumed.")
