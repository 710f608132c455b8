"""Notifications that a job has ended or has points to lease, on one subscription per process."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread
from typing import Any

from redis import Redis

from worker.store.connection import EVENTS_CHANNEL, STORE_ERRORS


class JobEvents:
    """Redis drops messages while a subscriber is disconnected, so waiters must also poll."""

    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._lock = Lock()
        self._waiters: dict[str, set[Event]] = {}
        self._listener: Thread | None = None

    @contextmanager
    def watch(self, job_id: str) -> Iterator[Event]:
        """Yield an event that is set whenever the job may have changed."""
        event = Event()
        with self._lock:
            self._waiters.setdefault(job_id, set()).add(event)
            if not self._listener:
                self._listener = Thread(target=self._listen, name="events", daemon=True)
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
                subscription.subscribe(EVENTS_CHANNEL)
                while True:
                    if message := subscription.get_message(timeout=5):
                        self._notify(message)
            time.sleep(0.5)

    def _notify(self, message: dict[str, Any]) -> None:
        with self._lock:
            # Any other message confirms a new subscription, before which events may have been lost.
            ids = [message["data"].decode()] if message["type"] == "message" else self._waiters
            for job_id in ids:
                for event in self._waiters.get(job_id, ()):
                    event.set()
