"""An HTTP client for the API, for the commands that talk to a running service."""

import time
from collections.abc import Callable
from contextlib import suppress
from ipaddress import ip_address
from threading import Event
from typing import Any
from urllib.parse import quote, unquote, urljoin
from urllib.request import getproxies, proxy_bypass
from uuid import uuid4

import click
import orjson
import urllib3
from urllib3.util import parse_url

from pso.types import Document
from worker.http.tls import tls_context
from worker.text import load_json

_TIMEOUT = urllib3.Timeout(connect=5, read=90)
_RETRY_SECONDS = 1.0
_STUDY_FIELDS = "problems", "variants"


class ServiceUnavailableError(click.ClickException):
    """The service cannot answer now, but may later."""


class NotFoundError(click.ClickException):
    """The service has no such id."""


class Client:
    """Every failure is raised as a ClickException, with the service's message if there is one."""

    def __init__(self, url: str, key: str | None, connections: int = 1) -> None:
        self.url = url
        headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self._hints = {
            401: "PSO_API_KEY holds a different key." if key else "Set PSO_API_KEY.",
            404: f"Check the id, the key, and that the service is at {url}.",
        }
        self._http = _pool(url, headers=headers, maxsize=connections, retries=False)

    def send(self, path: str, body: Document | None = None) -> Document:
        """Send a POST if there is a body, and otherwise a GET."""
        return self._exchange(path, None if body is None else orjson.dumps(body))

    def retry_on_outage(
        self, path: str, body: Document | None, give_up: Event, warn: Callable[[str], None]
    ) -> Document:
        """Send a request, and retry it while the service is unavailable, until `give_up` is set."""
        warned = False
        while True:
            try:
                return self.send(path, body)
            except ServiceUnavailableError as error:
                if give_up.is_set():
                    raise
                if not warned:
                    warn(f"{error.message} Trying again until it is back.")
                    warned = True
                give_up.wait(_RETRY_SECONDS)

    def submit(self, body: bytes) -> Document:
        """Submit a job or a study unparsed, as the service reads any encoding and lists all faults.

        It tries twice with one idempotency key, so that a lost response leaves no job unnoticed.
        """
        path = "/v1/studies" if _is_study(body) else "/v1/jobs"
        key = {"Idempotency-Key": uuid4().hex}
        with suppress(ServiceUnavailableError):
            return self._exchange(path, body, key)
        time.sleep(_RETRY_SECONDS)
        return self._exchange(path, body, key)

    def find(self, id_or_url: str) -> Document:
        """Read a job or a study, given its id or a URL that ends in its id."""
        if not (job_id := quote(id_or_url.strip().rpartition("/")[2], safe="")):
            raise click.BadParameter("It is empty.", param_hint="ID")
        with suppress(NotFoundError):
            return self.send(f"/v1/studies/{job_id}")
        return self.send(f"/v1/jobs/{job_id}")

    def _exchange(self, path: str, data: bytes | None, headers: Document | None = None) -> Document:
        method = "GET" if data is None else "POST"
        headers = {**self._http.headers, **(headers or {})}
        try:
            response = self._http.request(method, self.url + path, body=data, headers=headers)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error.args[-1]
            via = f" through the proxy {self._http.proxy.netloc}" if self._http.proxy else ""
            message = f"No service answers at {self.url}{via}: {cause}."
            raise ServiceUnavailableError(message) from None
        if target := response.get_redirect_location():
            # Following it could turn a POST into a GET, or send the key to another host.
            target = urljoin(self.url + path, target).partition("/v1/")[0]
            raise click.ClickException(f"{self.url} redirects to {target}. Pass that as --url.")
        document = _json_object(response.data)
        if response.status < 300 and document:
            return document
        faults = (": ".join(filter(None, each.values())) for each in document.get("errors", ()))
        detail = "\n".join(faults) or document.get("detail")
        detail = detail or f"{self.url} answered {response.status}, but not as pso-service does."
        if response.status >= 500 or response.status == 429:
            raise ServiceUnavailableError(detail)
        error_type = NotFoundError if response.status == 404 else click.ClickException
        raise error_type(f"{detail} {self._hints.get(response.status, '')}".strip())


def path_of(job: Document) -> str:
    """Return a job's path without the prefix of a proxy, which the service's URL already has."""
    return "".join(job["links"]["self"].rpartition("/v1/")[1:])


def _pool(url: str, **options: Any) -> urllib3.PoolManager:
    """Use the proxy that the environment names, except for loopback and the hosts in NO_PROXY."""
    try:
        target, proxies = parse_url(url), getproxies()
        options["ssl_context"] = tls_context() if target.scheme == "https" else None
        proxy = proxies.get(target.scheme or "") or proxies.get("all")
        if not proxy or _is_loopback(target.host or "") or proxy_bypass(target.netloc or ""):
            return urllib3.PoolManager(timeout=_TIMEOUT, **options)
        via = parse_url(proxy if "://" in proxy else f"http://{proxy}")
        login = urllib3.make_headers(proxy_basic_auth=via.auth and unquote(via.auth))
        return urllib3.ProxyManager(via.url, proxy_headers=login, timeout=_TIMEOUT, **options)
    except ValueError:  # its message may quote the proxy's password
        message = f"Cannot use {url}. It and any proxy for it must be http or https URLs."
        raise click.ClickException(message) from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host.strip("[]")).is_loopback
    return host.removesuffix(".").rpartition(".")[2] == "localhost"


def _json_object(data: bytes) -> Document:
    try:
        document = orjson.loads(data)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def _is_study(body: bytes) -> bool:
    try:
        document = load_json(body)
    except (ValueError, RecursionError):
        return False
    return isinstance(document, dict) and any(document.get(k) is not None for k in _STUDY_FIELDS)
