"""Authentication by API key or session cookie, and the checks on what a caller may access."""

import hmac
from functools import cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import g, request

from service.web.context import services
from service.web.errors import ApiError, not_found
from worker.jobs.model import Job

ANONYMOUS = ""
COOKIE = "pso_pass"


def check_host_and_origin() -> None:
    """Refuse requests from other sites' pages in the user's browser, which need no API key."""
    settings = services().settings
    if not settings.api_keys:
        # Any Content-Type is accepted, so a page could otherwise POST here with no CORS preflight.
        check_origin()
    # A site may also point its own domain at this machine (DNS rebinding).
    takes_any_host = (settings.api_keys or settings.allow_anonymous) and not settings.allowed_hosts
    if not (takes_any_host or _is_allowed(request.host, settings.allowed_hosts)):
        detail = "Use localhost or an IP address, or add this host's name to PSO_ALLOWED_HOSTS."
        raise ApiError(403, "forbidden_host", detail)


def check_origin() -> None:
    # The browser sets Sec-Fetch-Site, so it is right even behind a proxy that rewrites the Host.
    if not request.origin or request.headers.get("Sec-Fetch-Site") == "same-origin":
        return
    if request.origin.partition("://")[2].lower() != request.host.lower():
        raise ApiError(403, "forbidden_origin", "Requests from other sites' pages are refused.")


def authenticate() -> None:
    g.owner = _caller() if services().settings.api_keys else ANONYMOUS


def owner() -> str:
    """Return the name of the owner that the current request was authenticated as."""
    name: str = g.owner
    return name


def session_token(key: bytes) -> str:
    """Derive the dashboard's cookie, which hides the key and is valid only while the key is."""
    return hmac.new(key, b"dashboard", "sha256").hexdigest()


def owner_of_token(token: str) -> str | None:
    for name, known in _session_tokens(services().settings.api_keys):
        if hmac.compare_digest(token.encode(), known):
            return name
    return None


def own_job(job_id: str) -> Job:
    return _find_own(job_id, "job")


def own_study(study_id: str) -> Job:
    return _find_own(study_id, "study")


def require_top_level(job: Job) -> Job:
    if job.study:
        detail = f"This job is a run of the study {job.study}. Cancel or delete that instead."
        raise ApiError(409, "part_of_study", detail)
    return job


def _find_own(job_id: str, noun: str) -> Job:
    """Read a job or a study. One that belongs to another owner is reported as missing."""
    job = services().backend.jobs.get(job_id) if job_id.isalnum() else None
    if not job or job.owner != owner() or job.kind.noun != noun:
        raise not_found(noun)
    return job


@cache
def _session_tokens(keys: tuple[tuple[str, str], ...]) -> list[tuple[str, bytes]]:
    return [(name, session_token(key.encode()).encode()) for name, key in keys]


def _caller() -> str:
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        name = owner_of_token(session_token(key.strip().encode("latin-1")))
    elif name := owner_of_token(request.cookies.get(COOKIE, "")):
        check_origin()  # SameSite treats the other ports of this host as the same site
    if name:
        return name
    detail = "Send a valid API key, as `Authorization: Bearer KEY`."
    raise ApiError(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


def _is_allowed(host: str, names: frozenset[str]) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        return name in names or name.rpartition(".")[2] == "localhost" or bool(ip_address(name))
    except ValueError:
        return False
