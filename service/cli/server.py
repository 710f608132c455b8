"""Runs the API under gunicorn, configured for many long polls, and connects it to Celery."""

import ctypes
import gc
import logging
import platform
from contextlib import suppress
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
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS

_MAX_PROCESSES = 4
_M_ARENA_MAX = -8  # an option of glibc's `mallopt`
_PROBE_SECONDS = 2.0
_SPARE_THREADS = 88  # these serve ordinary requests when every long-polling slot is taken

logger = logging.getLogger(__name__)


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
        settings = self._settings
        enqueue = publisher(create_celery(settings.require_redis_url()), settings.owners)
        app = create_app(settings, enqueue, lambda: not self._process.alive, HelperPool)
        backend = app.extensions["pso"].backend
        # A process that only reads would otherwise stay on the replica after a failover.
        repeat(backend.health.check_writable, _PROBE_SECONDS)
        if settings.owners:
            _keep_adopting(backend, settings.owners[0])
        gc.freeze()  # later collections then skip the objects that were made at start-up
        return app


def _keep_adopting(backend: Backend, owner: str) -> None:
    """Jobs that were submitted without API keys would be out of everyone's reach."""

    def adopt() -> None:
        if count := backend.jobs.adopt_anonymous(owner):
            logger.warning(
                "%d jobs and studies were submitted without API keys. They now belong to %s, the "
                "first owner in PSO_API_KEYS.",
                *(count, owner),
            )

    with suppress(*STORE_ERRORS):
        adopt()  # before the first request
    repeat(adopt, _PROBE_SECONDS)  # the store may be down now, or an API without keys still be up


def _share_one_malloc_arena() -> None:
    """glibc gives threads arenas of their own, and each would keep the memory of a large body."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
