"""A worker process: Celery's consumer, and the chores that run beside it."""

import logging
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from typing import Any

from celery import signals

from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.record import Wakeup
from worker.jobs.roster import BEAT_SECONDS, own_name
from worker.jobs.settings import Settings
from worker.keeper import RENEW_SECONDS
from worker.queue import TASK, create_celery, publisher, queue_name
from worker.runner import Runner
from worker.sweeper import SWEEP_SECONDS, Sweeper

# A callback job holds a thread while its calls are out, so this many can be slow at once.
CALLBACK_THREADS = 512

_IRRELEVANT_WARNINGS = (
    "You're running the worker with superuser",  # is about pickled messages, which are refused
    "In Celery 5.1 we introduced",  # is about redelivery, which leases make harmless
)

logger = logging.getLogger(__name__)


def serve(settings: Settings, queues: Sequence[str]) -> None:
    """Work on these queues until SIGTERM or SIGINT, then hand back the jobs in hand."""
    name = own_name(queues)
    app, backend = create_celery(settings.require_redis_url()), Backend(settings)
    enqueue = publisher(app)
    runner = Runner(settings, backend, enqueue)

    @app.task(name=TASK)
    def advance(job_id: str, ticket: int, queue: str) -> None:
        runner.wake(Wakeup(job_id, ticket, queue))

    def on_ready(**_: Any) -> None:
        _repeat(lambda: backend.roster.beat(name), BEAT_SECONDS)
        logger.info("Worker %s is ready.", name)

    _repeat(Sweeper(backend.leases, enqueue).sweep, SWEEP_SECONDS)
    _repeat(runner.keeper.renew, RENEW_SECONDS)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: runner.stopping.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery's hands off it
    for text in _IRRELEVANT_WARNINGS:
        warnings.filterwarnings("ignore", rf"\s*{text}")
    app.Worker(
        hostname=name,
        queues=list(map(queue_name, queues)),
        pool_cls="threads",  # prefork can hang after Redis restarts
        concurrency=CALLBACK_THREADS if "callback" in queues else 1,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        quiet=True,
    ).start()
    with suppress(*STORE_ERRORS):
        backend.roster.leave(name)


def _repeat(chore: Callable[[], None], seconds: float) -> None:
    """On a plain thread, since Celery's own timer pauses while the broker is away."""

    def loop() -> None:
        while True:
            try:
                chore()
            except STORE_ERRORS:
                pass  # Celery reports the outage
            except Exception:
                logger.exception("A chore failed, and will be tried again.")
            time.sleep(seconds)

    Thread(target=loop, daemon=True).start()
