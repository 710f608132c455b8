"""The dashboard's sessions. The store has only a hash of each one's token."""

from hashlib import sha256
from secrets import token_urlsafe
from typing import Any

from redis import Redis

from worker.store.connection import Script, milliseconds

SESSION_SECONDS = 30 * 86_400
MAX_SESSIONS = 1000  # of one owner. The oldest ends when another begins.


class SessionStore:
    def __init__(self, redis: Redis) -> None:
        self._redis: Any = redis
        self._begin = Script(redis, "begin_session", allow_oom=True)  # to delete jobs, for one
        self._is_open = Script(redis, "is_session_open", allow_oom=True)

    def begin(self, owner: str) -> str:
        """Return the token of a new session."""
        token = token_urlsafe(24)
        self._begin(_key(owner), _hashed(token), milliseconds(SESSION_SECONDS), MAX_SESSIONS)
        return token

    def is_open(self, owner: str, token: str) -> bool:
        return bool(self._is_open(_key(owner), _hashed(token)))

    def end(self, owner: str, token: str) -> None:
        self._redis.zrem(_key(owner), _hashed(token))


def _key(owner: str) -> str:
    return f"pso:sessions:{owner}"


def _hashed(token: str) -> str:
    return sha256(token.encode()).hexdigest()
