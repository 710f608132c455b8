"""One reusable HTTP connection to a user's server, made only to an address that is allowed."""

import http.client
import socket
import ssl
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from io import BufferedReader
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import IO, Any, NamedTuple, cast
from urllib.parse import unquote

from urllib3.connection import HTTPConnection, HTTPSConnection
from urllib3.exceptions import DecodeError, HTTPError
from urllib3.response import BaseHTTPResponse
from urllib3.util import make_headers, parse_url

from worker.http.address_policy import AddressPolicy
from worker.jobs.model import JobError

# Thousands of calls may be in flight, so each gets this much memory. A larger body goes to disk.
IN_MEMORY_BYTES = 65_536
_CONNECT_SECONDS = 10


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: IO[bytes]
    size: int

    def read(self, limit: int = -1) -> bytes:
        self.body.seek(0)
        return self.body.read(limit)


class NoResponseError(Exception):
    """The server could not be reached, or did not finish its answer."""


class Connection:
    """It follows no redirect and uses no proxy. One thread may abort while another posts."""

    def __init__(
        self, url: str, headers: Mapping[str, str], policy: AddressPolicy, ca_file: str | None
    ) -> None:
        self._url, self._policy, self._ca_file = parse_url(url), policy, ca_file
        self._host = (self._url.host or "").strip("[]")
        self._port = self._url.port or (443 if self._url.scheme == "https" else 80)
        self._headers = _with_defaults(headers, self._url.auth)
        self._connection: HTTPConnection | None = None
        self._lock = Lock()
        self._handle: socket.socket | None = None
        self._aborted = False

    def post(self, body: bytes, timeout: float, max_bytes: int) -> Response:
        """Post `body`, and read up to `max_bytes` + 1 bytes of the response. The caller closes it.

        The timeout applies to each socket operation. For a deadline on the whole call, use `abort`.
        """
        try:
            connection, path = self._connected(timeout), self._url.request_uri
            connection.request("POST", path, body, self._headers, preload_content=False)
            self._acknowledge_promptly()
            incoming = connection.getresponse()
            response = _receive(incoming, max_bytes + 1)
        except (OSError, HTTPError, http.client.HTTPException) as error:
            self.close()
            raise NoResponseError(_cause(error)) from error
        # Part of the reply may still be unread, or the server may be waiting for us to close.
        if connection.is_closed or not incoming.closed or response.size > max_bytes:
            self.close()
        return response

    def abort(self) -> None:
        """Make the post in progress, and any later one, fail at once."""
        with self._lock:
            self._aborted = True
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
        sock = self._open_socket(min(timeout, _CONNECT_SECONDS))
        sock.settimeout(timeout)
        if self._url.scheme == "https":
            self._connection = HTTPSConnection(self._host, self._port, timeout=timeout)
            self._connection.is_verified = True
            sock = _tls_context(self._ca_file).wrap_socket(sock, server_hostname=self._host)
        else:
            self._connection = HTTPConnection(self._host, self._port, timeout=timeout)
        self._connection.sock = sock
        self._connection.response_class = BoundedResponse
        self._connection.auto_open = 0  # reconnecting would bypass the address policy
        return self._connection

    def _open_socket(self, timeout: float) -> socket.socket:
        """Connect to the same address that the policy allowed, which prevents DNS rebinding."""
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
                if self._aborted:
                    raise ConnectionAbortedError
                # `abort` needs its own handle, as TLS and urllib3 may detach or close the first.
                self._handle = sock.dup()
            sock.settimeout(timeout)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            sock.connect(address)
        except OSError:
            sock.close()
            raise
        return sock

    def _acknowledge_promptly(self) -> None:
        """Turn off delayed ACKs, which stall a server for 40 ms between its headers and body."""
        if self._handle and hasattr(socket, "TCP_QUICKACK"):
            self._handle.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


class BoundedResponse(http.client.HTTPResponse):
    """Fixes three behaviours of the standard library's response, which has no public hooks."""

    def begin(self) -> None:
        """Limit the size of the headers. The base class accepts megabytes of them."""
        stream = self.fp
        self.fp = cast(BufferedReader, _HeaderStream(stream))
        try:
            super().begin()
        finally:
            self.fp = self.fp and stream  # it is None once closed

    def _read_status(self) -> tuple[str, int, str]:
        """Skip every interim (1xx) response. The base class skips only status 100."""
        cast(_HeaderStream, self.fp).remaining = IN_MEMORY_BYTES
        version, status, reason = super()._read_status()  # type: ignore[misc]
        return version, 100 if status < 200 else status, reason

    def _read_next_chunk_size(self) -> int:
        """Reject a negative chunk size. The base class would read to the end, past any limit."""
        size: int = super()._read_next_chunk_size()  # type: ignore[misc]
        if size < 0:
            raise ValueError(size)
        return size


class HeadersTooLongError(http.client.HTTPException):
    pass


class _HeaderStream:
    """A stream that raises HeadersTooLongError once it has read more than `remaining` bytes."""

    def __init__(self, stream: BufferedReader) -> None:
        self._stream, self.close, self.remaining = stream, stream.close, 0

    def readline(self, limit: int) -> bytes:
        line = self._stream.readline(limit)
        self.remaining -= len(line)
        if self.remaining < 0:
            raise HeadersTooLongError
        return line


def _receive(incoming: BaseHTTPResponse, limit: int) -> Response:
    """Read up to `limit` bytes of the decompressed body. The caller must close the body."""
    body = SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
    try:
        while (left := limit - body.tell()) and (part := incoming.read(min(left, IN_MEMORY_BYTES))):
            body.write(part)
    except DecodeError:  # the server did answer, so this is a bad reply and not a reason to retry
        body.seek(0)
        body.write(b"(a body that does not match its Content-Encoding)")
        body.truncate()
    except BaseException:
        body.close()
        raise
    return Response(incoming.status, incoming.headers, body, body.tell())


def _with_defaults(headers: Mapping[str, str], credentials: str | None) -> dict[str, str]:
    defaults = {"content-type": "application/json", "user-agent": "pso-service"}
    if credentials:
        user, _, password = credentials.partition(":")
        pair = f"{unquote(user)}:{unquote(password)}"
        defaults |= make_headers(basic_auth=pair, basic_auth_encoding="utf-8")
    given = {name.lower() for name in headers}
    missing = {name.title(): text for name, text in defaults.items() if name not in given}
    return {**missing, **headers}


def _cause(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        hint = "a private CA needs PSO_CALLBACK_CA_FILE"
        return f"certificate verify failed: {error.verify_message}; {hint}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return _cause(error.__cause__) if error.__cause__ else type(error).__name__


@cache
def _tls_context(ca_file: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if ca_file:
        context.load_verify_locations(ca_file)
    return context
