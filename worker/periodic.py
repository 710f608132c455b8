"""Background loops. They run on threads, since Celery's timer would pause during an outage."""

import logging
import time
from collections.abc import Callable
from threading import Thread

from worker.store.connection import STORE_ERRORS

logger = logging.getLogger(__name__)


def repeat(action: Callable[[], None], seconds: float, *, report_outages: bool = False) -> None:
    """Call `action` periodically for as long as the process lives. One loop per process reports."""

    def loop() -> None:
        is_out = False
        while True:
            was_out, is_out = is_out, False
            try:
                action()
            except STORE_ERRORS as error:
                is_out = report_outages
                if is_out and not was_out:
                    logger.warning("The store is unavailable: %s", error)
            except Exception:
                logger.exception("A background loop failed, and will try again.")
            if was_out and not is_out:
                logger.info("The store is available again.")
            time.sleep(seconds)

    Thread(target=loop, daemon=True).start()
