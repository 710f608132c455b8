"""Sends requests to the API, and turns its error responses into exceptions."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from ipaddress import ip_address
from threading import Event
from typing import Any, TypeVar
from urllib.parse import unquote, urlencode, urljoin
from urllib.request import getproxies, proxy_bypass
from uuid import uuid4

import orjson
import urllib3
from urllib3.util import parse_url

from pso.client.tls import tls_context
from pso.errors import Fault, InvalidRequestError, invalid_request
from pso.types import Document

Warn = Callable[[str], object]
_T = TypeVar("_T")

_MAX_IDLE_CONNECTIONS = 16
_TIMEOUT = urllib3.Timeout(connect=5, read=90)
_RETRY_SECONDS = 1.0
_SUBMIT_DELAYS = 0.25, 0.75, 2.0


class ServiceError(Exception):
    """A request has failed. `code` is the API's own, or says why the API did not answer."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code


class ServiceUnavailableError(ServiceError):
    """The service cannot answer now, but may later."""


class Connection:
    """The address of a service and the key for it. Several threads may share one."""

    def __init__(self, url: str, api_key: str | None) -> None:
        self.url = normalize_url(url)
        headers = {"Authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._http = _pool(self.url, headers=headers, maxsize=_MAX_IDLE_CONNECTIONS, retries=False)

    def get(self, path: str, **query: Any) -> Document:
        return self._exchange("GET", _with_query(path, query))

    def post(self, path: str, body: Document, **query: Any) -> Document:
        return self._exchange("POST", _with_query(path, query), encode(body))

    def patch(self, path: str, body: Document) -> Document:
        return self._exchange("PATCH", path, encode(body))

    def delete(self, path: str) -> None:
        self._exchange("DELETE", path)

    def rows(self, path: str, **query: Any) -> Iterator[Document]:
        """Yield the rows of all the pages of a list."""
        while True:
            page = self.get(path, **query)
            yield from page["rows"]
            if page.get("next") is None:
                return
            query["after"] = page["next"]

    def submit(self, path: str, body: bytes) -> Document:
        """Retry under one idempotency key, so that a lost response creates no second job."""
        key = {"Idempotency-Key": uuid4().hex}
        for delay in _SUBMIT_DELAYS:
            with suppress(ServiceUnavailableError):
                return self._exchange("POST", path, body, key)
            time.sleep(delay)
        return self._exchange("POST", path, body, key)

    def _exchange(
        self, method: str, path: str, body: bytes | None = None, headers: Document | None = None
    ) -> Document:
        headers = {**self._http.headers, **(headers or {})}
        try:
            response = self._http.request(method, self.url + path, body=body, headers=headers)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error.args[-1]
            via = f" through the proxy {self._http.proxy.netloc}" if self._http.proxy else ""
            message = f"No service answers at {self.url}{via}: {cause}."
            raise ServiceUnavailableError(message, "unreachable") from None
        if target := response.get_redirect_location():
            # Following it could turn a POST into a GET, or send the key to another host.
            target = urljoin(self.url + path, target).partition("/v1/")[0]
            raise ServiceError(f"{self.url} redirects to {target}.", "redirected")
        document = _json_object(response.data)
        if response.status < 300 and (document or method == "DELETE"):
            return document
        raise self._error(response.status, document)

    def _error(self, status: int, problem: Document) -> Exception:
        kind = ServiceUnavailableError if status >= 500 or status == 429 else ServiceError
        if not {"code", "detail"} <= problem.keys():
            message = f"{self.url} answered {status}, but not as pso-service does."
            return kind(message, "unexpected_response")
        if status != 422:
            return kind(problem["detail"], problem["code"])
        faults = [Fault(each["field"], each["message"]) for each in problem.get("errors", ())]
        return InvalidRequestError(faults or [Fault("", problem["detail"])])


def retry_on_outage(send: Callable[[], _T], give_up: Event, warn: Warn) -> _T:
    """Call `send`, and again while the service is unavailable, until `give_up` is set."""
    has_warned = False
    while True:
        try:
            return send()
        except ServiceUnavailableError as error:
            if give_up.is_set():
                raise
            if not has_warned:
                warn(f"{error} Trying again until it is back.")
                has_warned = True
            give_up.wait(_RETRY_SECONDS)


def normalize_url(url: str) -> str:
    """Add `http://` if the scheme is missing, and drop a trailing slash or `/v1`."""
    url = url.strip()
    return (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/v1")


def encode(body: Document) -> bytes:
    """Write a request as JSON, or raise InvalidRequestError if JSON cannot hold it."""
    try:
        return orjson.dumps(body, _as_json)
    except orjson.JSONEncodeError as error:
        raise invalid_request("", f"The request cannot be written as JSON: {error}.") from None


def path_of(job: Document) -> str:
    """Return a job's path without the prefix of a proxy, which the service's URL already has."""
    return "".join(job["links"]["self"].rpartition("/v1/")[1:])


def _as_json(value: Any) -> Any:
    """Convert the arrays, numpy scalars and other containers that `pso.minimize` also takes."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, range | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError


def _with_query(path: str, query: Document) -> str:
    given = {name: value for name, value in query.items() if value is not None}
    return f"{path}?{urlencode(given, doseq=True)}" if given else path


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
    except ValueError:  # The error's own message may quote the proxy's password.
        message = f"Cannot use {url}. It and any proxy for it must be http or https URLs."
        raise ServiceError(message, "invalid_url") from None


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
