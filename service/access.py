"""Who is asking, and whether they may."""

from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import g, request

from service.context import services
from service.errors import ApiError
from worker.jobs.record import Job

ANONYMOUS = ""


def check() -> None:
    """Without keys, keep out the web pages that the user's browser happens to have open."""
    settings = services().settings
    if settings.api_keys:
        return
    # Any Content-Type is accepted, so a page could otherwise post here with no preflight.
    if request.origin and request.origin.partition("://")[2].lower() != request.host.lower():
        raise ApiError(403, "forbidden_origin", "Requests from other sites' pages are refused.")
    # A page may also point its own domain at this machine.
    if not settings.allow_anonymous and not _is_direct(request.host):
        raise ApiError(
            403,
            "forbidden_host",
            "Use localhost or an IP address, or set PSO_API_KEYS or PSO_ALLOW_ANONYMOUS.",
        )


def authenticate() -> None:
    g.owner = _key_holder()


def owner() -> str:
    """Whom the request was authenticated as."""
    name: str = g.owner
    return name


def _key_holder() -> str:
    keys = services().settings.api_keys
    if not keys:
        return ANONYMOUS
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        for name, key in keys:
            if compare_digest(token.strip().encode("latin-1"), key.encode()):
                return name
    detail = "Send a valid API key, as `Authorization: Bearer KEY`."
    raise ApiError(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


def own_job(job_id: str) -> Job:
    """Another owner's job is as unknown as one that never was."""
    job = services().backend.jobs.get(job_id) if job_id.isalnum() else None
    if not job or job.owner != owner():
        raise no_such_job()
    return job


def no_such_job() -> ApiError:
    return ApiError(404, "not_found", "There is no such job. It may have expired or been deleted.")


def _is_direct(host: str) -> bool:
    """Whether a Host header names this machine in a way that no outside DNS controls."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name.rpartition(".")[2] == "localhost" or bool(ip_address(name))
    except ValueError:
        return False
