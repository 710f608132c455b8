"""A mock of a user's server, which evaluates points slowly, takes webhooks, and records both."""

import json
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import fsum, inf
from random import lognormvariate
from threading import Thread

from pso.types import Document


def objective(point: Sequence[float], objectives: int) -> float | list[float]:
    """Return the squared distance from (0, …, 0), from (1, …, 1) and so on, one per objective."""
    values = [fsum((x - centre) ** 2 for x in point) for centre in range(objectives)]
    return values if objectives > 1 else values[0]


@dataclass(eq=False)
class Spell:
    """A time during which the server answers every new call with an error."""

    status: int


@dataclass(eq=False)
class Call:
    job_id: str
    ids: list[int]
    arrived: float
    answered: float = inf
    dropped: bool = False  # whether this server closed the connection instead of answering
    spell: Spell | None = None  # the one in which it was refused


class Simulator(ThreadingHTTPServer):
    request_queue_size = 1024

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.connections: dict[socket.socket, bool] = {}  # whether each has been dropped
        self.calls: list[Call] = []
        self.spell: Spell | None = None
        self.webhooks: dict[str, Document] = {}  # by job id
        self.webhook = f"http://127.0.0.1:{self.server_port}/"

    def url(
        self, seconds: float, objectives: int = 1, *, uneven: bool = False, failure: str = ""
    ) -> str:
        """Return a callback URL at which calls take `seconds`. Uneven ones are log-normal.

        With a `failure`, null or 500, that is the answer wherever the first variable is above 0.5.
        """
        return f"{self.webhook}{seconds}/{objectives}/{int(uneven)}/{failure}"

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            self.connections[connection] = True
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)


@contextmanager
def serving() -> Iterator[Simulator]:
    with Simulator() as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: Simulator

    def handle(self) -> None:
        self.server.connections[self.connection] = False
        with suppress(OSError, json.JSONDecodeError):  # the caller was killed
            super().handle()
        del self.server.connections[self.connection]

    def do_POST(self) -> None:
        document = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)))
        if self.path == "/":
            self.server.webhooks[document["id"]] = document
            self._answer([])
            return
        call = Call(document["job_id"], document["ids"], time.monotonic(), spell=self.server.spell)
        self.server.calls.append(call)
        if call.spell:
            self._answer("down", call.spell.status)
            return
        _, seconds, objectives, sigma, failure = self.path.split("/")
        time.sleep(float(seconds) * lognormvariate(-int(sigma) / 2, int(sigma)))
        values = [
            None if failure and point[0] > 0.5 else objective(point, int(objectives))
            for point in document["points"]
        ]
        call.answered = time.monotonic()
        try:
            self._answer(values, 500 if failure == "500" and None in values else 200)
        except OSError:
            call.dropped = self.server.connections[self.connection]
            raise

    def _answer(self, values: object, status: int = 200) -> None:
        body = json.dumps(values).encode()
        head = b"HTTP/1.1 %d \r\nContent-Length: %d\r\n\r\n" % (status, len(body))
        self.wfile.write(head + body)
