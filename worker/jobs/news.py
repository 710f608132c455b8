"""Hearing at once that a job has ended or has points to lend, on one subscription per process."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread
from typing import Any

from redis import Redis

from worker.jobs.connection import STORE_ERRORS

_CHANNEL = "pso:news"


class News:
    """Only a hint, since Redis drops messages for an absent listener: waiters must also poll."""

    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._lock = Lock()
        self._waiters: dict[str, set[Event]] = {}
        self._listener: Thread | None = None

    @contextmanager
    def watch(self, job_id: str) -> Iterator[Event]:
        """An event that is set when the job is worth another look."""
        event = Event()
        with self._lock:
            self._waiters.setdefault(job_id, set()).add(event)
            if not self._listener:
                self._listener = Thread(target=self._listen, name="news", daemon=True)
                self._listener.start()
        try:
            yield event
        finally:
            with self._lock:
                self._waiters[job_id].remove(event)
                if not self._waiters[job_id]:
                    del self._waiters[job_id]

    def _listen(self) -> None:
        while True:
            with suppress(*STORE_ERRORS), self._redis.pubsub() as subscription:
                subscription.subscribe(_CHANNEL)
                while True:
                    if message := subscription.get_message(timeout=5):
                        self._notify(message)
            time.sleep(0.5)

    def _notify(self, message: dict[str, Any]) -> None:
        with self._lock:
            # Before a subscription is confirmed, any job may have ended unheard.
            ids = [message["data"].decode()] if message["type"] == "message" else self._waiters
            for job_id in ids:
                for event in self._waiters.get(job_id, ()):
                    event.set()
