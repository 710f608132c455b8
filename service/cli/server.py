"""Runs the API under gunicorn, configured for many long polls, and connects it to Celery."""

import ctypes
import gc
import platform
from typing import Any

from flask import Flask
from gunicorn.app.base import BaseApplication
from gunicorn.glogging import Logger

from service.analysis.helper import HelperPool
from service.app import create_app
from service.web.long_poll import MAX_WAITERS
from worker.celery_app import create_celery, publisher
from worker.periodic import repeat
from worker.settings import Settings

_MAX_PROCESSES = 4
_M_ARENA_MAX = -8  # an option of glibc's `mallopt`
_PROBE_SECONDS = 2.0
_SPARE_THREADS = 88  # these serve ordinary requests when every long-polling slot is taken


class _Logger(Logger):  # type: ignore[misc]
    """Sends gunicorn's own messages to the root logger, so that they get the same format."""

    def setup(self, cfg: Any) -> None:
        super().setup(cfg)
        self.error_log.handlers.clear()
        self.error_log.propagate = True


class Server(BaseApplication):  # type: ignore[misc]
    def __init__(self, settings: Settings, fd: int, cores: int) -> None:
        self._settings, self._fd, self._cores = settings, fd, cores
        self._process: Any = None
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": f"fd://{self._fd}",
            "workers": min(self._cores, _MAX_PROCESSES),
            "worker_class": "gthread",
            "threads": MAX_WAITERS + _SPARE_THREADS,
            "worker_connections": 4096,
            "keepalive": 75,  # longer than the 60 s for which balancers keep an idle connection
            "forwarded_allow_ips": "",  # the app reads these headers, from PSO_TRUSTED_PROXIES
            "graceful_timeout": 5,
            "control_socket_disable": True,
            "loglevel": "warning",
            "logger_class": _Logger,
            "post_fork": lambda _, process: setattr(self, "_process", process),
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Flask:
        # A body may hold a million arrays. At the default of 700, GC would dominate its parsing.
        gc.set_threshold(50_000)
        _share_one_malloc_arena()
        enqueue = publisher(create_celery(self._settings.require_redis_url()))
        app = create_app(self._settings, enqueue, lambda: not self._process.alive, HelperPool)
        # A process that only reads would otherwise stay on the replica after a failover.
        repeat(app.extensions["pso"].backend.health.check_writable, _PROBE_SECONDS)
        gc.freeze()  # later collections then skip the objects that were made at start-up
        return app


def _share_one_malloc_arena() -> None:
    """glibc gives threads arenas of their own, and each would keep the memory of a large body."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
