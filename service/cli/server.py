"""gunicorn, configured for many waiting clients, and the place where the API is wired to Celery."""

import gc
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from service.app import create_app
from service.cli import machine
from service.waiting import MAX_WAITERS
from worker.jobs.settings import Settings
from worker.queue import create_celery, publisher

_MAX_PROCESSES = 4
_SPARE_THREADS = 88  # so that a full waiting room never holds up a plain read


class _Logger(Logger):  # type: ignore[misc]
    """Sends gunicorn's own messages the way of all others."""

    def setup(self, cfg: Any) -> None:
        super().setup(cfg)
        self.error_log.handlers.clear()
        self.error_log.propagate = True


class Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, fd: int) -> None:
        self._settings, self._fd = settings, fd
        self._process: Any = None
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": f"fd://{self._fd}",
            "workers": min(machine.cores(), _MAX_PROCESSES),
            "worker_class": "gthread",
            "threads": MAX_WAITERS + _SPARE_THREADS,
            "worker_connections": 4096,
            "keepalive": 30,
            "graceful_timeout": 5,
            "control_socket_disable": True,
            "loglevel": "warning",
            "logger_class": _Logger,
            "post_fork": lambda _, process: setattr(self, "_process", process),
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        # A body may hold a million arrays. At the usual 700, collecting takes most of its time.
        gc.set_threshold(50_000)
        enqueue = publisher(create_celery(self._settings.require_redis_url()))
        app = create_app(self._settings, enqueue, closing=lambda: not self._process.alive)
        gc.freeze()  # as a worker does
        return app
