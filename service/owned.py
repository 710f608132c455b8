"""The caller's jobs and studies, by id. Another owner's is as unknown as one that never was."""

from service.access import owner
from service.context import services
from service.errors import ApiError
from worker.jobs.record import Job


def own_job(job_id: str) -> Job:
    return _own(job_id, "job")


def own_study(study_id: str) -> Job:
    return _own(study_id, "study")


def steerable(job: Job) -> Job:
    if job.study:
        detail = f"This job is a run of the study {job.study}. Cancel or delete that instead."
        raise ApiError(409, "part_of_study", detail)
    return job


def gone(noun: str) -> ApiError:
    return ApiError(
        404, "not_found", f"There is no such {noun}. It may have expired or been deleted."
    )


def _own(given: str, noun: str) -> Job:
    job = services().backend.jobs.get(given) if given.isalnum() else None
    if not job or job.owner != owner() or job.noun != noun:
        raise gone(noun)
    return job
