"""A job's evaluations in order of merit, the importance of its variables, and predictions."""

from threading import Lock

from cachetools import LRUCache, cached

from pso.analysis import importance as estimator
from pso.analysis.listing import Listing
from pso.analysis.prediction import predict
from pso.analysis.regression import check_applies
from pso.types import Array, Document, Indices
from worker.jobs.model import Job
from worker.store.backend import Backend


def _version(job: Job) -> object:
    """This changes whenever a row does, or no longer counts."""
    return job.corrections, len(job.overruled)


def _state_of(_backend: Backend, job: Job, listing: Listing) -> object:
    return job.id, job.finished_at, len(listing), _version(job), job.edits_seen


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
    check_applies(job.problem)
    listing = backend.listings.read(job)
    return _estimate(backend, job, listing, listing.sample(), objective)


def predictions(backend: Backend, job: Job, points: Array) -> list[Document]:
    """Return a row for each point. Raises NotEnoughDataError."""
    check_applies(job.problem)
    listing = backend.listings.read(job)
    rows = listing.sample(listing.best(best_first(backend, job, listing)))
    return predict(job.problem, backend.listings.evaluated(job, listing, rows), points)


def _sample_of(
    _backend: Backend, job: Job, _listing: Listing, rows: Indices, objective: int
) -> object:
    return job.id, len(rows), objective, _version(job)


@cached(LRUCache(64), _sample_of, Lock())
def _estimate(
    backend: Backend, job: Job, listing: Listing, rows: Indices, objective: int
) -> dict[str, float]:
    sample = backend.listings.evaluated(job, listing, rows)
    return estimator.importance(job.problem, sample, objective)
