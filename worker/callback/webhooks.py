"""Telling a job's webhook that it has ended: at least once, and again until it answers 2xx."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Timer
from time import monotonic

import orjson
from structlog.contextvars import bound_contextvars

from worker.callback.complaints import quote_body, retry_after
from worker.callback.dispatch import back_off
from worker.callback.line import Line, NoResponseError
from worker.callback.reply import UnavailableError
from worker.callback.response import IN_MEMORY_BYTES, Response
from worker.callback.signing import webhook_headers
from worker.jobs.connection import STORE_ERRORS
from worker.jobs.documents import job_document
from worker.jobs.notices import Notice, Notices
from worker.jobs.record import JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.settings import Settings
from worker.shares import Shares, User

WEBHOOK_SECONDS = 0.25  # how often a worker looks for notices that are due
DEADLINE_SECONDS = 15.0
FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS = 1.0, 3600.0
MAX_ATTEMPTS = 40  # about a day's worth
_AT_ONCE, _PER_LOOK = 512, 32
_GONE = 410

logger = logging.getLogger(__name__)


class Webhooks:
    def __init__(self, settings: Settings, notices: Notices) -> None:
        self._settings, self._notices = settings, notices
        self._shares = Shares(_AT_ONCE)
        self._threads = ThreadPoolExecutor(_AT_ONCE, "webhook")
        self._lines: set[Line] = set()
        self._closed = False

    def send_due(self) -> None:
        """A notice that finds no room, or whose worker dies, falls due again by itself."""
        while not self._closed and (due := self._notices.take(_PER_LOOK, DEADLINE_SECONDS + 2)):
            for notice in due:
                user = User.of(notice.job.owner, notice.webhook)
                if self._shares.take(user):
                    self._threads.submit(self._send, notice, user)

    def close(self) -> None:
        """Hang up on the deliveries in progress. They count as failed, and are tried again."""
        self._closed = True
        for line in list(self._lines):
            line.hang_up()

    def _send(self, notice: Notice, user: User) -> None:
        with bound_contextvars(job_id=notice.job.id):
            try:
                with suppress(*STORE_ERRORS):
                    self._attempt(notice)
            except Exception:
                logger.exception("The webhook is left for another attempt.")
            finally:
                self._shares.give_back(user)

    def _attempt(self, notice: Notice) -> None:
        try:
            self._post(notice)
        except (UnavailableError, JobError) as error:
            warning = f"The webhook failed at attempt {notice.attempt}: {error}".rstrip(".")
            if isinstance(error, UnavailableError) and notice.attempt < MAX_ATTEMPTS:
                wait = back_off(notice.attempt - 1, FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS)
                wait = min(max(wait, error.retry_after), MAX_BACK_OFF_SECONDS)
                self._notices.settle(notice, "retried", f"{warning}. It will be retried.", wait)
            else:
                self._notices.settle(notice, "abandoned", f"{warning}. It is given up.")
            logger.warning("The webhook failed.", extra={"error": str(error)})
        else:
            self._notices.settle(notice, "delivered")
            logger.info("The webhook is delivered.")

    def _post(self, notice: Notice) -> None:
        webhook, body = notice.webhook, orjson.dumps(job_document(notice.job))
        ours = webhook_headers(f"{notice.job.id}-{notice.ending}", body, webhook["secret"])
        theirs = {
            name: text for name, text in webhook["headers"].items() if name.lower() not in ours
        }
        line = Line(webhook["url"], theirs | ours, self._settings)
        response = self._exchange(line, body)
        with response.body:
            if 200 <= response.status < 300:
                return
            cause = f"status {response.status}: {quote_body(response, secrets_of(webhook))}"
        if response.status == _GONE:
            raise JobError("gone", cause)
        raise UnavailableError(cause, retry_after(response))

    def _exchange(self, line: Line, body: bytes) -> Response:
        watchdog, deadline = Timer(DEADLINE_SECONDS, line.hang_up), monotonic() + DEADLINE_SECONDS
        self._lines.add(line)
        try:
            watchdog.start()
            return line.post(body, DEADLINE_SECONDS + 1, IN_MEMORY_BYTES)
        except NoResponseError as error:
            cause = f"within {DEADLINE_SECONDS:g} s" if monotonic() >= deadline else f"({error})"
            raise UnavailableError(f"no answer {cause}") from None
        finally:
            watchdog.cancel()
            line.close()
            self._lines.remove(line)
