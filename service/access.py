"""Who is asking, and whether they may."""

import hmac
from functools import cache
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import g, request

from service.context import services
from service.errors import ApiError

ANONYMOUS = ""
COOKIE = "pso_pass"


def check() -> None:
    """Without keys, keep out the web pages that the user's browser happens to have open."""
    settings = services().settings
    if settings.api_keys:
        return
    # Any Content-Type is accepted, so a page could otherwise post here with no preflight.
    check_origin()
    # A page may also point its own domain at this machine.
    if not settings.allow_anonymous and not _is_direct(request.host):
        raise ApiError(
            403,
            "forbidden_host",
            "Use localhost or an IP address, or set PSO_API_KEYS or PSO_ALLOW_ANONYMOUS.",
        )


def check_origin() -> None:
    # A browser's own word holds even behind a proxy that rewrites the Host.
    if not request.origin or request.headers.get("Sec-Fetch-Site") == "same-origin":
        return
    if request.origin.partition("://")[2].lower() != request.host.lower():
        raise ApiError(403, "forbidden_origin", "Requests from other sites' pages are refused.")


def authenticate() -> None:
    g.owner = _caller() if services().settings.api_keys else ANONYMOUS


def owner() -> str:
    """Whom the request was authenticated as."""
    name: str = g.owner
    return name


def pass_for(key: bytes) -> str:
    """What the dashboard's cookie holds. It does not reveal the key, and lapses with it."""
    return hmac.new(key, b"dashboard", "sha256").hexdigest()


def holder_of(given: str) -> str | None:
    """The owner that a pass stands for."""
    for name, known in _passes(services().settings.api_keys):
        if hmac.compare_digest(given.encode(), known):
            return name
    return None


@cache
def _passes(keys: tuple[tuple[str, str], ...]) -> list[tuple[str, bytes]]:
    return [(name, pass_for(key.encode()).encode()) for name, key in keys]


def _caller() -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        name = holder_of(pass_for(token.strip().encode("latin-1")))
    elif name := holder_of(request.cookies.get(COOKIE, "")):
        check_origin()  # to a cookie, another port of this host is the same site
    if name:
        return name
    detail = "Send a valid API key, as `Authorization: Bearer KEY`."
    raise ApiError(401, "unauthorized", detail, headers={"WWW-Authenticate": "Bearer"})


def _is_direct(host: str) -> bool:
    """Whether a Host header names this machine in a way that no outside DNS controls."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name.rpartition(".")[2] == "localhost" or bool(ip_address(name))
    except ValueError:
        return False
