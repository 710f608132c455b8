"""A worker process: Celery's consumer, and the periodic loops that run beside it."""

import gc
import logging
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from celery import signals

from pso.accel import dispatch
from worker.admission import MAX_JOBS
from worker.celery_app import TASK, create_celery, publisher
from worker.compiler import load_loop_in_background
from worker.jobs.model import AdvanceTask
from worker.periodic import repeat
from worker.runner import RENEW_SECONDS, Runner
from worker.settings import Settings
from worker.startup import loading
from worker.store.backend import Backend
from worker.store.connection import STORE_ERRORS, queue_keys
from worker.store.workers import HEARTBEAT_SECONDS, own_name
from worker.webhooks import WEBHOOK_SECONDS, Webhooks

SWEEP_SECONDS = 0.25

logger = logging.getLogger(__name__)


def serve(settings: Settings, queues: Sequence[str]) -> int:
    """Work on these queues until SIGTERM or SIGINT, release the jobs, and return an exit code."""
    # Compile the kernels now, so that no job waits for them. Only benchmarks gain from them.
    with loading():
        engine = "numba" if dispatch.use("compute" in queues) else "numpy"
    name = own_name(queues)
    app, backend = create_celery(settings.require_redis_url()), Backend(settings)
    enqueue = publisher(app, settings.owners)
    runner = Runner(settings, backend, enqueue)
    webhooks = Webhooks(settings, backend.outbox)

    @app.task(name=TASK)
    def advance(*task: Any) -> None:
        runner.handle(AdvanceTask(*task))

    def sweep() -> None:
        backend.expiry.sweep()
        for task in backend.leases.sweep():
            enqueue(task)

    def on_ready(**_: Any) -> None:
        repeat(lambda: backend.workers.heartbeat(name), HEARTBEAT_SECONDS, report_outages=True)
        logger.info("Worker %s is ready.", name, extra={"engine": engine})
        load_loop_in_background()

    repeat(sweep, SWEEP_SECONDS)
    repeat(webhooks.send_due, WEBHOOK_SECONDS)
    repeat(runner.renewer.renew, RENEW_SECONDS)
    signals.worker_ready.connect(on_ready, weak=False)
    signals.worker_shutting_down.connect(lambda **_: runner.stopping.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # stops Celery's own log setup
    # This warning is about pickled messages, which the worker does not accept.
    warnings.filterwarnings("ignore", "You're running the worker with superuser")
    worker = app.Worker(
        hostname=name,
        queues=[key for queue in queues for key in queue_keys(queue, settings.owners)],
        pool_cls="threads",  # prefork can hang after Redis restarts
        concurrency=MAX_JOBS if "callback" in queues else 1,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        quiet=True,
    )
    # `app.Worker` has just enabled this warning about redelivery, which leases make harmless.
    warnings.filterwarnings("ignore", r"\s*In Celery 5.1 we introduced")
    gc.freeze()  # so that garbage collection, also at exit, skips everything that was imported
    worker.start()
    runner.close()
    webhooks.close()
    with suppress(*STORE_ERRORS):
        backend.workers.leave(name)
    return int(worker.exitcode or 0)
