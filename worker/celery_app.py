"""The Celery app, which only carries tasks. A job's state is in the store, never in a message."""

import logging
import os
from collections.abc import Collection
from urllib.parse import quote, urlsplit

from celery import Celery
from kombu.exceptions import OperationalError
from kombu.transport.virtual import QoS
from redis import RedisError
from redis.connection import parse_url

from worker.jobs.model import AdvanceTask, Enqueue
from worker.store.connection import queue_key, tls_options

TASK = "pso.advance"
_LOWEST_PRIORITY = 9

# The sweeper resends the tasks of a broken connection. Kombu would dump them into a file.
QoS.restore_at_shutdown = False

logger = logging.getLogger(__name__)


def create_celery(redis_url: str) -> Celery:
    # Variables that are meant for another application would override the settings below.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    app = Celery("pso", set_as_current=False)
    app.conf.update(
        broker_url=_broker_url(redis_url),
        broker_use_ssl=tls_options(redis_url),
        # A late acknowledgement keeps a busy worker from holding a task that an idle one could
        # take. Ack emulation is off: leases do its job, and it crashes when Redis restarts.
        task_acks_late=True,
        broker_transport_options={
            "ack_emulation": False,
            "socket_connect_timeout": 2,
            "socket_timeout": 10,
            "max_retries": 0,
        },
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        # Remote control stays on: without it a worker can outlive a restart and stop consuming.
        worker_enable_remote_control=True,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,  # a full store refuses to declare a queue
        task_publish_retry=False,
        task_ignore_result=True,
    )
    return app


def publisher(app: Celery, owners: Collection[str] = ()) -> Enqueue:
    """Workers read the lists of these `owners`. The tasks of all other jobs share one."""

    def enqueue(task: AdvanceTask) -> None:
        try:
            _send(app, task, queue_key(task.queue, task.owner if task.owner in owners else ""))
        except (OperationalError, RedisError) as error:
            extra = {"job_id": task.job_id}
            logger.warning("A task was not sent, so the sweeper will retry: %s", error, extra=extra)

    return enqueue


def _send(app: Celery, task: AdvanceTask, queue: str) -> None:
    # Workers of every release read these messages, so their arguments never change.
    message = task.job_id, task.fencing_token, task.queue, task.low_priority
    priority = _LOWEST_PRIORITY if task.low_priority else 0
    with app.producer_or_acquire() as producer:
        try:
            app.send_task(
                TASK, message, queue=queue, priority=priority, ignore_result=True, producer=producer
            )
        except (OperationalError, RedisError):
            # After a failover the connection leads to a replica, and Kombu would keep using it.
            producer.connection.collect()
            producer.revive(producer.connection)
            raise


def _broker_url(redis_url: str) -> str:
    """Convert a Redis URL to Kombu's syntax. Its options for TLS are passed separately."""
    url, given = urlsplit(redis_url), parse_url(redis_url)  # type: ignore[no-untyped-call]
    user, password = (quote(given.get(part, ""), safe="") for part in ("username", "password"))
    login = f"{user}:{password}@" if user or password else ""
    database = given.get("db", 0)
    if url.scheme == "unix":
        return f"redis+socket://{login}{url.path}?virtual_host={database}"
    return f"redis://{login}{url.netloc.rpartition('@')[2]}/{database}"
