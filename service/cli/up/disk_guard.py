"""Keeps the store of `up` from filling its disk. It would exit at the first write that fails."""

import logging
import shutil
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from time import monotonic
from typing import Any

from service.cli.up.append_only_file import seconds_since_rewrite
from worker.store.connection import STORE_ERRORS, connect
from worker.store.health import StoreHealth

CHECK_SECONDS = 0.1
_MAX_MARGIN_BYTES = 32 << 20
_MIN_FREE_BYTES = 64 << 10
_REFUSAL_SECONDS = 60.0  # it expires, so that a copy of the data does not refuse jobs elsewhere
_REWRITE_SECONDS = 5.0
_REWRITES = "auto-aof-rewrite-percentage"
_MAX_FILE_AGE_SECONDS = 12 * 3600  # so that the secrets of a deleted job are gone within a day

logger = logging.getLogger(__name__)


class Space(IntEnum):
    ENOUGH = 0
    LOW = 1
    NEARLY_FULL = 2
    FULL = 3


_CONSEQUENCES = {
    Space.LOW: "New jobs are refused. Delete some jobs, or free some space",
    Space.NEARLY_FULL: "New jobs are refused, and running ones wait. Delete some jobs, or free "
    "some space",
    Space.FULL: "Jobs can only be read. Free some space",
}
# The server's settings that change from each level on.
_RESTRICTIONS = {
    _REWRITES: (Space.LOW, "0"),  # a rewrite might not fit
    "maxmemory": (Space.NEARLY_FULL, "1"),  # only deletes, cancels and replies are then written
    "min-replicas-to-write": (Space.FULL, "1"),  # nothing is, since there is no replica
}


def margin_bytes(data_dir: Path) -> int:
    """Return the free space below which running jobs wait."""
    return min(_MAX_MARGIN_BYTES, shutil.disk_usage(data_dir).total // 16)


class DiskGuard:
    """It holds a reserve file, and gives that space to the store when the disk is nearly full."""

    def __init__(self, data_dir: Path, redis_url: str) -> None:
        self._data_dir, self._reserve = data_dir, data_dir / "reserve"
        self._redis: Any = connect(redis_url, timeout=2)
        self._health = StoreHealth(self._redis)
        self._margin = margin_bytes(data_dir)
        self._space = Space.ENOUGH
        self._usual: dict[str, str] = {}  # the earlier values of the settings that are restricted
        self._memory_bytes = 0
        self._measure_at = self._rewrite_at = 0.0
        self._refuse_at: float | None = 0.0  # None once the store is known not to refuse jobs

    def check(self) -> None:
        self.adjust_reserve()
        with suppress(*STORE_ERRORS):  # the disk is checked even while the store is down
            self._measure_store()
        free = shutil.disk_usage(self._data_dir).free
        if (space := self._classify(free)) != self._space:
            self._space = space
            self._report(free)
        self._restrict()
        self._refuse_new_jobs()
        if monotonic() >= self._rewrite_at:
            self._rewrite_at = monotonic() + _REWRITE_SECONDS
            self._rewrite_if_due(free)

    def adjust_reserve(self) -> None:
        free = shutil.disk_usage(self._data_dir).free
        if free < self._margin:
            self._reserve.unlink(missing_ok=True)
        elif free > 3 * self._margin and not self._reserve.exists():
            self._reserve.write_bytes(bytes(self._margin // 4))

    def _measure_store(self) -> None:
        if monotonic() >= self._measure_at:
            self._memory_bytes = self._redis.info("memory")["used_memory"]
            self._measure_at = monotonic() + 1

    def _classify(self, free: int) -> Space:
        """Jobs are accepted while a rewrite of the append-only file would fit, with a margin."""
        # A level is left only with room to spare, so that it does not flap.
        spare = {level: 1.25 if self._space >= level else 1 for level in Space}
        limits = {
            Space.FULL: _MIN_FREE_BYTES,
            Space.NEARLY_FULL: self._margin,
            Space.LOW: 2 * self._margin + self._memory_bytes,
        }
        reached = (level for level, limit in limits.items() if free < limit * spare[level])
        return next(reached, Space.ENOUGH)

    def _report(self, free: int) -> None:
        if self._space:
            state = "full" if self._space == Space.FULL else "nearly full"
            details = self._data_dir, state, free / 2**20, _CONSEQUENCES[self._space]
            logger.warning("The disk of %s is %s, with %.1f MiB free. %s.", *details)
        else:
            logger.info("The disk of %s has room again.", self._data_dir)

    def _restrict(self) -> None:
        """This is repeated at every check, since a restart of the server would undo it."""
        for name, (level, value) in _RESTRICTIONS.items():
            if self._space >= level:
                if name not in self._usual:
                    self._usual |= self._redis.config_get(name)
                self._redis.config_set(name, value)
            elif name in self._usual:
                self._redis.config_set(name, self._usual[name])
                del self._usual[name]

    def _refuse_new_jobs(self) -> None:
        if self._space and monotonic() >= (self._refuse_at or 0):
            self._health.refuse_new_jobs(_REFUSAL_SECONDS)
            self._refuse_at = monotonic() + _REFUSAL_SECONDS / 2
        elif not self._space and self._refuse_at is not None:
            self._health.refuse_new_jobs(0)
            self._refuse_at = None

    def _rewrite_if_due(self, free: int) -> None:
        """Deleted jobs and old checkpoints stay in the append-only file until it is rewritten."""
        is_old = self._is_file_old()
        if not (is_old or self._space):
            return
        info = self._redis.info()
        size = 1.25 * info["used_memory_dataset"]
        has_changed = info["aof_current_size"] > info["aof_base_size"]
        is_due = is_old or (has_changed and info["aof_current_size"] - size > self._margin / 4)
        if is_due and size < free - _MIN_FREE_BYTES and not info["aof_rewrite_in_progress"]:
            self._redis.bgrewriteaof()

    def _is_file_old(self) -> bool:
        """Return False while an operator has suspended rewrites in order to copy the files."""
        with suppress(FileNotFoundError):  # a rewrite has just replaced the file
            if seconds_since_rewrite(self._data_dir) > _MAX_FILE_AGE_SECONDS:
                usual: dict[str, str] = self._redis.config_get(_REWRITES) | self._usual
                return usual[_REWRITES] != "0"
        return False
