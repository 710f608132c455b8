"""Waiting for a store that is away."""

import logging
from collections.abc import Callable
from threading import Event
from typing import TypeVar, TypeVarTuple

from worker.jobs.connection import STORE_ERRORS

_STORE_RETRY_SECONDS = 0.2

logger = logging.getLogger(__name__)

_T = TypeVar("_T")
_Ts = TypeVarTuple("_Ts")


def insist(stopping: Event, use_store: Callable[[*_Ts], _T], *arguments: *_Ts) -> _T:
    """Wait out an outage rather than lose work, unless this worker has to stop."""
    warned = False
    while True:
        try:
            return use_store(*arguments)
        except STORE_ERRORS as error:
            if not warned:
                logger.warning("The job waits for the store.", extra={"error": repr(error)})
                warned = True
            if stopping.wait(_STORE_RETRY_SECONDS):
                raise
