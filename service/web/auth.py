"""Authentication by API key or session cookie, and the checks on what a caller may access."""

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import g, request

from service.web.context import services
from service.web.errors import ApiError, not_found
from worker.jobs.model import Job

ANONYMOUS = ""
COOKIE = "pso_pass"


def check_proxy() -> None:
    """Without API keys only this machine is served, and a proxy may bring requests from anyone."""
    settings = services().settings
    if settings.api_keys or settings.allow_anonymous:
        return
    names = (name.lower() for name, _ in request.headers)
    if any(name == "forwarded" or name.startswith("x-forwarded-") for name in names):
        detail = (
            "This request came through a proxy, and the service has no API keys. Set PSO_API_KEYS, "
            "or PSO_ALLOW_ANONYMOUS=true to serve everyone who can reach the proxy."
        )
        raise ApiError(403, "forbidden_proxy", detail)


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


def is_same_origin() -> bool:
    # The browser sets Sec-Fetch-Site, so it is right even behind a proxy that rewrites the Host.
    if not request.origin or request.headers.get("Sec-Fetch-Site") == "same-origin":
        return True
    return request.origin.partition("://")[2].lower() == request.host.lower()


def check_origin() -> None:
    if not is_same_origin():
        raise ApiError(403, "forbidden_origin", "Requests from other sites' pages are refused.")


def authenticate() -> None:
    g.owner = _caller() if services().settings.api_keys else ANONYMOUS


def owner() -> str:
    """Return the name of the owner that the current request was authenticated as."""
    name: str = g.owner
    return name


def begin_session(key: str) -> str | None:
    """Return the cookie of a new session, or None if the service has no such API key.

    The key signs the session's token, so a session also ends when its key is taken away.
    """
    if not (name := _owner_of_key(key.encode())):
        return None
    end_session()  # The new cookie replaces the old one, so no sign-out could end its session.
    token = services().backend.sessions.begin(name)
    return f"{token}.{_signature(key, token)}"


def end_session() -> None:
    if session := _signed_session():
        services().backend.sessions.end(*session)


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


def _owner_of_key(given: bytes) -> str | None:
    keys = services().settings.api_keys
    return next((name for name, key in keys if hmac.compare_digest(given, key.encode())), None)


def _signature(key: str, token: str) -> str:
    return hmac.new(key.encode(), token.encode(), "sha256").hexdigest()


def _signed_session() -> tuple[str, str] | None:
    """Return the owner and the token in the request's cookie, if a present key has signed it."""
    token, _, signature = request.cookies.get(COOKIE, "").partition(".")
    for name, key in services().settings.api_keys if signature else ():
        if hmac.compare_digest(signature.encode(), _signature(key, token).encode()):
            return name, token
    return None


def _caller() -> str:
    scheme, _, key = request.headers.get("Authorization", "").partition(" ")
    name = None
    if scheme.lower() == "bearer":
        name = _owner_of_key(key.strip().encode("latin-1"))
    elif (session := _signed_session()) and services().backend.sessions.is_open(*session):
        check_origin()  # SameSite treats the other ports of this host as the same site
        name = session[0]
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
