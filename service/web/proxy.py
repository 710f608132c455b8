"""WSGI middleware for running behind a reverse proxy, which may add a prefix to every path."""

from collections.abc import Iterable
from contextlib import suppress
from ipaddress import ip_address
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.middleware.proxy_fix import ProxyFix

from worker.settings import Settings


def behind_proxy(app: WSGIApplication, settings: Settings) -> WSGIApplication:
    """Anyone can send X-Forwarded-… headers, so they count only from a trusted proxy."""
    forwarded = ProxyFix(app, x_for=1, x_proto=1, x_host=1, x_prefix=1)

    def dispatch(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if settings.path_prefix:
            _mount(environ, settings.path_prefix)
        is_trusted = _is_trusted(environ.get("REMOTE_ADDR", ""), settings)
        return (forwarded if is_trusted else app)(environ, start_response)

    return dispatch


def _mount(environ: WSGIEnvironment, prefix: str) -> None:
    """Some proxies remove the prefix from a request's path, and others pass it on."""
    path = environ.get("PATH_INFO", "")
    if f"{path}/".startswith(f"{prefix}/"):
        path = path.removeprefix(prefix) or "/"
    environ.update(SCRIPT_NAME=prefix, PATH_INFO=path)


def _is_trusted(peer: str, settings: Settings) -> bool:
    with suppress(ValueError):
        return any(ip_address(peer) in network for network in settings.trusted_proxies)
    return False
