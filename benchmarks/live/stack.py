"""A real `pso-service up` on loopback, with a client that waits out restarts of its processes."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar
from uuid import uuid4

import psutil
import urllib3
from redis import Redis, RedisError

from pso.types import Document

# A part of the command line that identifies each process.
PARTS = {
    "compute worker": "--queue compute",
    "callback worker": "--queue callback",
    "API": " api ",
    "store": "-server",
}
_PATIENCE_SECONDS = 120

_T = TypeVar("_T")


class Stack:
    def __init__(
        self, folder: Path, workers: int, settings: dict[str, str], python: str = sys.executable
    ) -> None:
        port = free_port()
        self.folder = folder
        self.url, self.log = f"http://127.0.0.1:{port}", folder / "log"
        self.http = urllib3.PoolManager(maxsize=16, retries=False, timeout=70)
        self.store_url = f"unix://{folder}/redis.sock"
        self.store: Any = Redis.from_url(self.store_url)
        options = f"--port={port}", f"--data-dir={folder}", f"--workers={workers}"
        self._command = [python, "-P", "-m", "service.cli", "up", *options]
        inherited = {name: text for name, text in os.environ.items() if not name.startswith("PSO_")}
        self._environment = inherited | settings

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.up = subprocess.Popen(self._command, env=self._environment, stdout=log, stderr=log)
        self.send("GET", "/readyz")

    def parts(self, name: str) -> list[psutil.Process]:
        """Return the processes of this kind, waiting until there is at least one."""

        def find() -> list[psutil.Process]:
            children = psutil.Process(self.up.pid).children()
            return [child for child in children if PARTS[name] in " ".join(child.cmdline())]

        return until(find)

    def send(self, method: str, path: str, body: Document | None = None) -> Document:
        """Repeat a request until the service answers it."""
        data, key = body and json.dumps(body), {"Idempotency-Key": uuid4().hex}

        def answer() -> urllib3.BaseHTTPResponse | None:
            response = self.http.request(method, self.url + path, body=data or None, headers=key)
            return None if response.status == 503 else response

        response = until(answer)
        if response.status >= 400:
            raise RuntimeError(f"{method} {path}: {response.data.decode()}")
        return dict(response.json()) if response.data else {}

    def submit(self, request: Document) -> str:
        """Submit a job, and return its path."""
        return str(self.send("POST", "/v1/jobs", request)["links"]["self"])

    def solve(self, request: Document) -> Document:
        """Submit a job or a study, and return it once it has succeeded."""
        route = "/v1/studies" if "problems" in request else "/v1/jobs"
        job = self.send("POST", f"{route}?wait=60", request)
        return succeeded(job if job["finished_at"] else self.ended(job["links"]["self"]))

    def ended(self, path: str) -> Document:
        """Return the job once it has ended, or has made no progress for a minute."""
        job, before = self.send("GET", path), None
        while not job["finished_at"] and job["progress"] != before:
            job, before = self.send("GET", f"{path}?wait=60"), job["progress"]
        return job


@contextmanager
def running(workers: int = 1, **settings: str) -> Iterator[Stack]:
    with (
        TemporaryDirectory(dir="/tmp") as folder,
        started(Stack(Path(folder), workers, settings)) as stack,
    ):
        until(lambda: stack.send("GET", "/readyz")["workers"] > workers)
        yield stack


@contextmanager
def started(stack: Stack) -> Iterator[Stack]:
    try:
        stack.start()
        yield stack
    finally:
        stack.up.terminate()
        stack.up.wait()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return int(sock.getsockname()[1])


def succeeded(job: Document) -> Document:
    if job["status"] != "succeeded":
        raise RuntimeError(f"{job['links']['self']} is {job['status']}: {job['error']}")
    return job


def until(attempt: Callable[[], _T | None]) -> _T:
    """Retry `attempt`, through any outage, until it returns a true value."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(psutil.Error, RedisError, urllib3.exceptions.HTTPError):
            if value := attempt():
                return value
        time.sleep(0.05)
    raise TimeoutError(f"No success in {_PATIENCE_SECONDS} s.")
