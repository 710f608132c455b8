"""Taking an ended job up again, under the same id, from where it stopped."""

from dataclasses import replace

from pso.plan import Plan
from pso.run import Run
from pso.types import Document, Known
from worker.jobs import report
from worker.jobs.backend import Backend
from worker.jobs.record import Claim, Job
from worker.jobs.redaction import redacted_request
from worker.jobs.restoring import restore


class RuleMetError(Exception):
    """The job would stop again at once."""


def resume(backend: Backend, claim: Claim, plan: Plan, callback: Document | None) -> Job | None:
    """Queue a recalled job under this plan and callback. None if it has changed meanwhile."""
    plan = replace(plan, resumed_at=claim.job.progress["evaluations"])
    run, known = restore(backend, claim, plan)
    # Readings that came after the end are worth a resume, if only to count them and end again.
    if run.first_open_id + len(known) <= plan.resumed_at:
        _check_rules(run, known, claim.seconds)
    # Replies come in any order, and a budget that ended among them would drop some.
    if (needed := max(known, default=0) + 1) > plan.stop.max_evaluations:
        raise RuleMetError(f"To keep every reply, max_evaluations must be at least {needed}.")
    request = plan.request
    if callback:
        request = request | {"problem": plan.problem | {"callback": callback}}
    job = replace(
        claim.job,
        request=redacted_request(request),
        default_budget=plan.default_budget,
        resumed_at=plan.resumed_at,
        warnings=plan.warnings(),
        progress=claim.job.progress
        | report.progress(run, claim.seconds, known)
        | {"last_error": None},
    )
    return backend.jobs.resume(claim.lease, job, callback)


def _check_rules(run: Run, known: Known, seconds: float) -> None:
    rule = run.rule_met(known, seconds)
    if rule == "exhausted":
        raise RuleMetError("Every point has been tried.")
    if rule == "converged":
        raise RuleMetError("The search has converged: it brings no new point to evaluate.")
    if rule:
        raise RuleMetError(
            f"The job would stop again at once: it has met its {rule} of "
            f"{run.plan.request['stop'][rule]}. Send a `stop` that goes further. Its figures are "
            "totals, counted from the job's first start."
        )
