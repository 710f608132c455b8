"""Posts to a user's server with aiohttp. All of a process's calls share one event loop thread."""

import asyncio
import os
import socket
import ssl
from base64 import b64encode
from collections.abc import AsyncIterator, Callable, Coroutine, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import cache
from threading import Lock, Thread
from typing import Any, TypeVar
from urllib.parse import unquote

import aiohttp
from aiohttp import http_exceptions
from urllib3.util import parse_url
from yarl import URL

from pso.schema.views import Endpoint
from worker.http.address_policy import AddressPolicy
from worker.http.connector import guarded_connector
from worker.http.errors import TooSlowError, UnavailableError
from worker.http.quota import Quota, QuotaKey
from worker.http.response import SMALL_BYTES, Response

_CONNECT_SECONDS = 10
_MAX_HEADER_BYTES = 16_384  # of one line
_MAX_LARGE_REPLIES = 16  # in memory at once. The others wait in their sockets.
_MAX_BLOCKING_THREADS = 1024  # many, so that slow DNS lookups do not hold up other hosts'

_NOT_CONNECTED = aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError

_large_replies, _large_reply_ended = Quota(_MAX_LARGE_REPLIES), asyncio.Condition()
_loop_lock = Lock()

_T = TypeVar("_T")


def start(call: Coroutine[Any, Any, _T]) -> Future[_T]:
    """Run a coroutine on the event loop. Cancelling the future closes its connection at once."""
    with _loop_lock:
        loop = _event_loop()
    return asyncio.run_coroutine_threadsafe(call, loop)


class HttpClient:
    """It calls one endpoint, and follows no redirect, uses no proxy and keeps no cookie."""

    def __init__(
        self, owner: str, endpoint: Endpoint, policy: AddressPolicy, ca_file: str | None
    ) -> None:
        self._url, self._headers = _url(endpoint), _headers(endpoint)
        self._quota_key = QuotaKey.of(owner, endpoint)
        self._policy, self._ca_file = policy, ca_file
        self._sessions: dict[bool, aiohttp.ClientSession] = {}  # by whether it reuses connections

    async def post(
        self,
        body: bytes,
        seconds: float,
        max_bytes: int,
        read: Callable[[Response], _T],
        headers: Mapping[str, str] | None = None,
    ) -> _T:
        """Post `body`, and give `read` the response, cut off soon after `max_bytes`.

        Raises UnavailableError if no whole response comes within `seconds`.
        """
        async with AsyncExitStack() as memory:
            try:
                async with asyncio.timeout(seconds), await self._send(body, headers) as incoming:
                    response = await self._receive(incoming, max_bytes, memory)
            except (aiohttp.ClientError, http_exceptions.HttpProcessingError) as error:
                reached = not isinstance(error, _NOT_CONNECTED)
                cause = _cause(error) + self._certificate_hint(error)
                raise UnavailableError(f"no answer ({cause})", reached=reached) from None
            except TimeoutError:
                raise TooSlowError(f"no answer within {seconds:g} s") from None
            is_small = len(response.body) <= SMALL_BYTES
            return read(response) if is_small else await asyncio.to_thread(read, response)

    async def aclose(self) -> None:
        while self._sessions:
            await self._sessions.popitem()[1].close()

    def _certificate_hint(self, error: Exception) -> str:
        is_unverified = isinstance(error, aiohttp.ClientConnectorCertificateError)
        return "; a private CA needs PSO_CALLBACK_CA_FILE" * (is_unverified and not self._ca_file)

    async def _send(self, body: bytes, headers: Mapping[str, str] | None) -> aiohttp.ClientResponse:
        """A server may close an idle connection just as it is reused. That is not a failed call."""
        reuses: list[object] = []
        options: dict[str, Any] = {"data": body, "headers": headers, "allow_redirects": False}
        try:
            return await self._session(reusing=True).post(
                self._url, trace_request_ctx=reuses, **options
            )
        except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError) as error:
            has_begun_to_answer = not isinstance(getattr(error, "message", ""), str)
            if not reuses or has_begun_to_answer:
                raise
        return await self._session(reusing=False).post(self._url, **options)

    def _session(self, *, reusing: bool) -> aiohttp.ClientSession:
        if reusing not in self._sessions:
            self._sessions[reusing] = self._new_session(reusing)
        return self._sessions[reusing]

    def _new_session(self, reusing: bool) -> aiohttp.ClientSession:
        tracing = aiohttp.TraceConfig()
        tracing.on_connection_reuseconn.append(_note_reuse)
        host = self._url.raw_host or ""
        return aiohttp.ClientSession(
            connector=guarded_connector(host, self._policy, self._ca_file, reusing=reusing),
            headers=self._headers,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS),
            trace_configs=[tracing],
            read_bufsize=SMALL_BYTES,
            max_field_size=_MAX_HEADER_BYTES,
        )

    async def _receive(
        self, incoming: aiohttp.ClientResponse, max_bytes: int, memory: AsyncExitStack
    ) -> Response:
        _acknowledge_promptly(incoming)
        body = bytearray()
        try:
            await _read_past(min(SMALL_BYTES, max_bytes), incoming, body)
            if min(len(body), max_bytes) > SMALL_BYTES:
                await memory.enter_async_context(_room_for_large_reply(self._quota_key))
                await _read_past(max_bytes, incoming, body)
        except aiohttp.ClientPayloadError as error:
            if not isinstance(error.__cause__, http_exceptions.ContentEncodingError):
                raise
            # The server did answer, so this is a bad reply and not a reason to retry.
            body = bytearray(b"(a body that does not match its Content-Encoding)")
        return Response(incoming.status, incoming.headers, bytes(body))


class _BlockingThreads(ThreadPoolExecutor):
    def submit(self, *call: Any, **keywords: Any) -> Future[Any]:
        try:
            return super().submit(*call, **keywords)
        except RuntimeError as error:  # this is how Python reports that it cannot start a thread
            raise MemoryError(str(error)) from error  # so that the evaluator is not blamed


@cache
def _event_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    loop.set_default_executor(_BlockingThreads(_MAX_BLOCKING_THREADS, "http"))
    Thread(target=loop.run_forever, name="http", daemon=True).start()
    return loop


async def _note_reuse(_session: object, context: Any, _parameters: object) -> None:
    context.trace_request_ctx.append(True)


async def _read_past(limit: int, incoming: aiohttp.ClientResponse, body: bytearray) -> None:
    while len(body) <= limit and (part := await incoming.content.read(SMALL_BYTES)):
        body += part


@asynccontextmanager
async def _room_for_large_reply(key: QuotaKey) -> AsyncIterator[None]:
    async with _large_reply_ended:
        await _large_reply_ended.wait_for(lambda: _large_replies.acquire(key))
    try:
        yield
    finally:
        _large_replies.release(key)
        async with _large_reply_ended:
            _large_reply_ended.notify_all()


def _acknowledge_promptly(incoming: aiohttp.ClientResponse) -> None:
    """Turn off delayed ACKs, which stall a server for 40 ms between its headers and body."""
    transport = incoming.connection and incoming.connection.transport
    if transport and hasattr(socket, "TCP_QUICKACK"):
        with suppress(OSError):  # it is already closed
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1
            )


def _url(endpoint: Endpoint) -> URL:
    """Keep the user's own percent-encoding, on which a signed URL depends."""
    url = parse_url(endpoint.url)._replace(auth=None, fragment=None)
    with suppress(OSError):  # aiohttp refuses the short forms of an IPv4 address, such as 127.1
        url = url._replace(host=socket.inet_ntoa(socket.inet_aton(url.host or "")))
    return URL(url.url, encoded=True)


def _headers(endpoint: Endpoint) -> Mapping[str, str]:
    defaults = {
        "accept-encoding": "identity",
        "content-type": "application/json",
        "user-agent": "pso-service",
    }
    if credentials := parse_url(endpoint.url).auth:
        user, _, password = credentials.partition(":")
        pair = f"{unquote(user)}:{unquote(password)}"
        defaults["authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
    given = {name.lower() for name in endpoint.headers}
    missing = {name.title(): text for name, text in defaults.items() if name not in given}
    return {**missing, **endpoint.headers}


def _cause(error: BaseException) -> str:
    """Describe a failure without aiohttp's own message, which may quote the URL's secrets."""
    match error:
        case aiohttp.ClientConnectorCertificateError() if error.__cause__:
            return _cause(error.__cause__)
        case ssl.SSLCertVerificationError():
            return f"certificate verify failed: {error.verify_message}"
        case aiohttp.ServerDisconnectedError():
            return "the server closed the connection"
        case aiohttp.ClientPayloadError():
            return "the reply was cut off"
        case aiohttp.ClientResponseError() | http_exceptions.HttpProcessingError():
            return "the reply is not valid HTTP, or its headers are too long"
        case TimeoutError():
            return "the connection timed out"
        case aiohttp.ClientConnectorDNSError() | aiohttp.ClientSSLError():
            return str(error.strerror)
        case OSError(errno=int(number)):
            return os.strerror(number)
    return _cause(error.__cause__) if error.__cause__ else type(error).__name__
