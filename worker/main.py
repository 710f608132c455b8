"""A worker process: Celery's consumer, and the chores that run beside it."""

import gc
import logging
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from typing import Any

from celery import signals

from pso import fast
from worker.admission import MAX_JOBS
from worker.callback.webhooks import WEBHOOK_SECONDS, Webhooks
from worker.jobs.backend import Backend
from worker.jobs.connection import STORE_ERRORS, queue_key
from worker.jobs.record import Wakeup
from worker.jobs.roster import BEAT_SECONDS, own_name
from worker.jobs.settings import Settings
from worker.keeper import RENEW_SECONDS
from worker.queue import TASK, create_celery, publisher
from worker.runner import Runner

SWEEP_SECONDS = 0.25

logger = logging.getLogger(__name__)


def serve(settings: Settings, queues: Sequence[str]) -> int:
    """Work on these queues until SIGTERM or SIGINT, hand back the jobs, and give an exit status."""
    # Now, so that no job waits for the compiler. They are of no use to a job that waits on calls.
    engine = "numba" if fast.use("compute" in queues) else "numpy"
    name = own_name(queues)
    app, backend = create_celery(settings.require_redis_url()), Backend(settings)
    enqueue = publisher(app)
    runner = Runner(settings, backend, enqueue)
    webhooks = Webhooks(settings, backend.notices)

    @app.task(name=TASK)
    def advance(*wakeup: Any) -> None:
        runner.wake(Wakeup(*wakeup))

    def sweep() -> None:
        for wakeup in backend.leases.sweep():
            enqueue(wakeup)

    def on_ready(**_: Any) -> None:
        _repeat(lambda: backend.roster.beat(name), BEAT_SECONDS)
        logger.info("Worker %s is ready.", name, extra={"engine": engine})

    _repeat(sweep, SWEEP_SECONDS)
    _repeat(webhooks.send_due, WEBHOOK_SECONDS)
    _repeat(runner.keeper.renew, RENEW_SECONDS)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: runner.stopping.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keeps Celery's hands off it
    # This one is about pickled messages, which are refused.
    warnings.filterwarnings("ignore", "You're running the worker with superuser")
    worker = app.Worker(
        hostname=name,
        queues=list(map(queue_key, queues)),
        pool_cls="threads",  # prefork can hang after Redis restarts
        concurrency=MAX_JOBS if "callback" in queues else 1,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        quiet=True,
    )
    # And this about redelivery, which leases make harmless. Only now, as Celery turns it on.
    warnings.filterwarnings("ignore", r"\s*In Celery 5.1 we introduced")
    gc.freeze()  # so that no collection, nor the one at exit, walks all that was imported
    worker.start()
    runner.close()
    webhooks.close()
    with suppress(*STORE_ERRORS):
        backend.roster.leave(name)
    return int(worker.exitcode or 0)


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
