"""One reusable HTTP connection to a user's server, made only to an address that is allowed."""

import http.client
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from threading import Lock
from typing import Any, NamedTuple
from urllib.parse import unquote

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import DecodeError, HTTPError
from urllib3.response import BaseHTTPResponse
from urllib3.util import make_headers, parse_url

from worker.jobs.addresses import AddressPolicy
from worker.jobs.record import JobError

_CONNECT_SECONDS = 10


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class NoResponseError(Exception):
    """The server could not be reached, or did not finish its answer."""


class _CarefulResponse(http.client.HTTPResponse):
    """Mends two habits of the standard library's reader, for which it has no public hook."""

    def _read_status(self) -> tuple[str, int, str]:
        """It skips an interim response only if that is a 100."""
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, 100 if status < 200 else status, reason

    def _read_next_chunk_size(self) -> int:
        """It takes a negative size to mean "all there is", past any cap."""
        size: int = super()._read_next_chunk_size()  # type: ignore[misc]
        if size < 0:
            raise ValueError(size)
        return size


class Line:
    """Follows no redirect and uses no proxy. One thread may post while another hangs up."""

    def __init__(self, url: str, headers: Mapping[str, str], policy: AddressPolicy) -> None:
        self._url, self._policy = parse_url(url), policy
        self._host = (self._url.host or "").strip("[]")
        self._port = self._url.port or (443 if self._url.scheme == "https" else 80)
        self._headers = _with_defaults(headers, self._url.auth)
        self._connection: HTTPConnection | None = None
        self._lock = Lock()
        self._handle: socket.socket | None = None
        self._hung_up = False

    def post(self, body: bytes, timeout: float, max_bytes: int) -> Response:
        """Reads at most one byte more than `max_bytes`.

        The timeout only bounds each silence. For a deadline on the whole call, hang up.
        """
        try:
            connection = self._connected(timeout)
            connection.request(
                "POST", self._url.request_uri, body, self._headers, preload_content=False
            )
            self._acknowledge_promptly()
            response = connection.getresponse()
            content = _read(response, max_bytes + 1)
        except (OSError, HTTPError, http.client.HTTPException) as error:
            self.close()
            raise NoResponseError(_cause(error)) from error
        # Part of the reply may still be on the line, or the server may be waiting for us to close.
        if connection.is_closed or not response.closed or len(content) > max_bytes:
            self.close()
        return Response(response.status, response.headers, content)

    def hang_up(self) -> None:
        """Make the post in progress, and any later one, fail at once."""
        with self._lock:
            self._hung_up = True
            if self._handle:
                with suppress(OSError):
                    self._handle.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            if self._handle:
                self._handle.close()
            self._connection = self._handle = None

    def _connected(self, timeout: float) -> HTTPConnection:
        if self._connection and self._connection.is_connected:
            return self._connection
        sock = self._dial(min(timeout, _CONNECT_SECONDS))
        sock.settimeout(timeout)
        if self._url.scheme == "https":
            self._connection = HTTPSConnection(self._host, self._port, timeout=timeout)
            self._connection.is_verified = True
            sock = _tls().wrap_socket(sock, server_hostname=self._host)
        else:
            self._connection = HTTPConnection(self._host, self._port, timeout=timeout)
        self._connection.sock = sock
        self._connection.response_class = _CarefulResponse
        self._connection.auto_open = 0  # it would resolve the name again, unjudged
        return self._connection

    def _dial(self, timeout: float) -> socket.socket:
        """Connect to the very address that was judged, so that DNS cannot change its answer."""
        resolved = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        allowed = [entry for entry in resolved if self._policy.allows(self._host, str(entry[4][0]))]
        failure: Exception = JobError(
            "callback_forbidden",
            f"The service may not call {self._host}. Its operator can add that host, or its "
            "network, to PSO_CALLBACK_ALLOW.",
        )
        for family, kind, protocol, _, address in allowed:
            try:
                return self._connect(socket.socket(family, kind, protocol), address, timeout)
            except OSError as error:
                failure = error
        raise failure

    def _connect(self, sock: socket.socket, address: Any, timeout: float) -> socket.socket:
        self.close()
        try:
            with self._lock:
                if self._hung_up:
                    raise ConnectionAbortedError
                # A second handle, since TLS and urllib3 each take the first away at times.
                self._handle = sock.dup()
            sock.settimeout(timeout)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.connect(address)
        except OSError:
            sock.close()
            raise
        return sock

    def _acknowledge_promptly(self) -> None:
        """A server that writes headers and body apart would else stall 40 ms on a delayed ACK."""
        if self._handle and hasattr(socket, "TCP_QUICKACK"):
            self._handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _read(response: BaseHTTPResponse, most: int) -> bytes:
    try:
        return response.read(most)
    except DecodeError:  # an answer did come, so this is no reason to ask again
        return b"(a body that does not match its Content-Encoding)"


def _with_defaults(headers: Mapping[str, str], credentials: str | None) -> dict[str, str]:
    defaults = {"content-type": "application/json", "user-agent": "pso-service"}
    if credentials:
        user, _, password = credentials.partition(":")
        pair = f"{unquote(user)}:{unquote(password)}"
        defaults |= make_headers(basic_auth=pair, basic_auth_encoding="utf-8")
    given = {name.lower() for name in headers}
    return {name.title(): text for name, text in defaults.items() if name not in given} | {
        **headers
    }


def _cause(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return _cause(error.__cause__) if error.__cause__ else type(error).__name__


@cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
