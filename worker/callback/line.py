"""One reusable HTTP connection to a user's server, made only to an address that is allowed."""

import http.client
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from threading import Lock
from typing import Any
from urllib.parse import unquote

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import HTTPError
from urllib3.util import make_headers, parse_url

from worker.callback.response import CarefulReader, Response, receive
from worker.jobs.record import JobError
from worker.jobs.settings import Settings

_CONNECT_SECONDS = 10


class NoResponseError(Exception):
    """The server could not be reached, or did not finish its answer."""


class Line:
    """Follows no redirect and uses no proxy. One thread may post while another hangs up."""

    def __init__(self, url: str, headers: Mapping[str, str], settings: Settings) -> None:
        self._url, self._policy = parse_url(url), settings.callback_allow
        self._ca_file = settings.callback_ca_file
        self._host = (self._url.host or "").strip("[]")
        self._port = self._url.port or (443 if self._url.scheme == "https" else 80)
        self._headers = _with_defaults(headers, self._url.auth)
        self._connection: HTTPConnection | None = None
        self._lock = Lock()
        self._handle: socket.socket | None = None
        self._hung_up = False

    def post(self, body: bytes, timeout: float, max_bytes: int) -> Response:
        """Reads at most one byte more than `max_bytes`. The caller closes the response's body.

        The timeout only bounds each silence. For a deadline on the whole call, hang up.
        """
        try:
            connection = self._connected(timeout)
            connection.request(
                "POST", self._url.request_uri, body, self._headers, preload_content=False
            )
            self._acknowledge_promptly()
            incoming = connection.getresponse()
            response = receive(incoming, max_bytes + 1)
        except (OSError, HTTPError, http.client.HTTPException) as error:
            self.close()
            raise NoResponseError(_cause(error)) from error
        # Part of the reply may still be on the line, or the server may be waiting for us to close.
        if connection.is_closed or not incoming.closed or response.size > max_bytes:
            self.close()
        return response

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
            sock = _tls(self._ca_file).wrap_socket(sock, server_hostname=self._host)
        else:
            self._connection = HTTPConnection(self._host, self._port, timeout=timeout)
        self._connection.sock = sock
        self._connection.response_class = CarefulReader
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
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = "a private CA needs PSO_CALLBACK_CA_FILE"
        return f"certificate verify failed: {error.verify_message}; {hint}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return _cause(error.__cause__) if error.__cause__ else type(error).__name__


@cache
def _tls(ca_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context
