"""The baseline for status reads: a Flask route with one Redis read, under our gunicorn settings."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from socket import create_server

from flask import Flask, Response
from redis import Redis

from service.cli.main import cores
from service.cli.server import Server
from worker.settings import Settings


class BareServer(Server):
    def load(self) -> Flask:
        app, store = Flask("bare"), Redis.from_url(self._settings.require_redis_url())

        @app.get("/<key>")
        def read(key: str) -> Response:
            return Response(store.get(key), mimetype="application/json")

        return app


@contextmanager
def bare_server(store_url: str) -> Iterator[str]:
    """Run the server in a subprocess, and yield its URL."""
    with create_server(("127.0.0.1", 0)) as sock:
        command = [sys.executable, "-m", __name__, store_url, str(sock.fileno())]
        with subprocess.Popen(command, pass_fds=[sock.fileno()]) as process:
            try:
                yield f"http://127.0.0.1:{sock.getsockname()[1]}"
            finally:
                process.terminate()


if __name__ == "__main__":
    BareServer(Settings(redis_url=sys.argv[1]), int(sys.argv[2]), cores()).run()
