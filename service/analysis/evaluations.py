"""A job's evaluations in order of merit, and the importance of its variables."""

from threading import Lock

from cachetools import LRUCache, cached

from pso.analysis import importance as estimator
from pso.analysis.listing import Listing
from pso.types import Indices
from worker.jobs.model import Job
from worker.store.backend import Backend


def _state_of(_backend: Backend, job: Job, listing: Listing) -> object:
    return job.id, job.finished_at, len(listing)


@cached(LRUCache(4), _state_of, Lock())  # a page and each of its plots need the same order
def best_first(backend: Backend, job: Job, listing: Listing) -> Indices:
    """Among ties, the points of the job's result come first."""
    ids = [(job.result or {}).get("best_id")]
    if job.result and job.problem.objectives > 1:
        ids = [row.get("id") for row in backend.jobs.front(job.id) or ()]
    preferred = [point_id for point_id in ids if point_id is not None]
    return listing.best_first(preferred, by_arrival=bool(job.plan.request.parallel))


def importance(backend: Backend, job: Job, objective: int) -> dict[str, float]:
    """Return the shares by variable, the largest first. Raises NotEnoughDataError."""
    estimator.check_applies(job.problem)
    listing = backend.listings.read(job)
    return _estimate(backend, job, listing, listing.sample(), objective)


def _sample_of(
    _backend: Backend, job: Job, _listing: Listing, rows: Indices, objective: int
) -> object:
    return job.id, len(rows), objective


@cached(LRUCache(64), _sample_of, Lock())
def _estimate(
    backend: Backend, job: Job, listing: Listing, rows: Indices, objective: int
) -> dict[str, float]:
    sample = backend.listings.evaluated(job, listing, rows)
    return estimator.importance(job.problem, sample, objective)
