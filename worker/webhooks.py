"""Posts each ended job to its webhook at least once, and retries until the answer is 2xx."""

import logging
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import aclosing, suppress
from datetime import UTC, datetime
from functools import partial

import orjson
from standardwebhooks.webhooks import EmptyWebhookSecretError, Webhook
from structlog.contextvars import bound_contextvars

from pso.failures import back_off
from pso.schema.views import Endpoint
from worker.http import client
from worker.http.errors import UnavailableError
from worker.http.quota import Quota, QuotaKey
from worker.http.response import SMALL_BYTES, Response
from worker.jobs.model import JobError
from worker.jobs.redaction import secrets_of
from worker.jobs.views import job_document
from worker.settings import Settings
from worker.store.connection import STORE_ERRORS
from worker.store.outbox import OutboxEntry, WebhookOutbox

WEBHOOK_SECONDS = 0.25  # how often a worker polls the outbox
DEADLINE_SECONDS = 15.0
FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS = 1.0, 3600.0
MAX_ATTEMPTS = 40  # these take about a day
_MAX_CONCURRENT, _PER_POLL = 512, 32

logger = logging.getLogger(__name__)


class Webhooks:
    def __init__(self, settings: Settings, outbox: WebhookOutbox) -> None:
        self._settings, self._outbox = settings, outbox
        self._quota = Quota(_MAX_CONCURRENT)
        self._threads = ThreadPoolExecutor(_MAX_CONCURRENT, "webhook")
        self._in_flight: set[Future[None]] = set()
        self._closed = False

    def send_due(self) -> None:
        """Send the due entries. One that exceeds its quota, or whose worker dies, is due again."""
        while not self._closed and (due := self._outbox.take(_PER_POLL, DEADLINE_SECONDS + 2)):
            for entry in due:
                key = QuotaKey.of(entry.job.owner, entry.webhook)
                if self._quota.acquire(key):
                    self._threads.submit(self._send, entry, key)

    def close(self) -> None:
        """Abort the deliveries in progress. They count as failed, and are retried."""
        self._closed = True
        for delivery in list(self._in_flight):
            delivery.cancel()

    def _send(self, entry: OutboxEntry, key: QuotaKey) -> None:
        with bound_contextvars(job_id=entry.job.id):
            try:
                self._attempt(entry)
            except STORE_ERRORS:
                pass  # the entry becomes due again
            except Exception:
                logger.exception("The webhook hit an unexpected error, and will be retried.")
            finally:
                self._quota.release(key)

    def _attempt(self, entry: OutboxEntry) -> None:
        outbox = self._outbox
        try:
            self._deliver(entry)
        except (UnavailableError, JobError) as error:
            warning = f"The webhook failed at attempt {entry.attempt}: {error}".rstrip(".")
            if isinstance(error, UnavailableError) and entry.attempt < MAX_ATTEMPTS:
                wait = back_off(entry.attempt - 1, FIRST_BACK_OFF_SECONDS, MAX_BACK_OFF_SECONDS)
                wait = min(max(wait, error.retry_after), MAX_BACK_OFF_SECONDS)
                outbox.record_attempt(entry, "retried", f"{warning}. It will be retried.", wait)
            else:
                outbox.record_attempt(entry, "abandoned", f"{warning}. It will not be retried.")
            logger.warning("The webhook failed.", extra={"error": str(error)})
        else:
            outbox.record_attempt(entry, "delivered")
            logger.info("The webhook was delivered.")

    def _deliver(self, entry: OutboxEntry) -> None:
        self._in_flight.add(delivery := client.start(self._post(entry)))
        try:
            delivery.result()
        except CancelledError:
            raise UnavailableError("no answer before the worker stopped") from None
        finally:
            self._in_flight.remove(delivery)

    async def _post(self, entry: OutboxEntry) -> None:
        webhook, settings = entry.webhook, self._settings
        body = orjson.dumps(job_document(entry.job, settings.path_prefix, settings.retention))
        ours = _webhook_headers(f"{entry.job.id}-{entry.finish_count}", body, webhook.secret)
        theirs = {name: text for name, text in webhook.headers.items() if name.lower() not in ours}
        signed = Endpoint.of({"url": webhook.url, "headers": theirs | ours})
        policy = settings.callback_allow, settings.callback_ca_file
        async with aclosing(client.HttpClient(entry.job.owner, signed, *policy)) as http:
            await http.post(body, DEADLINE_SECONDS, SMALL_BYTES, partial(_check_status, webhook))


def _check_status(webhook: Endpoint, response: Response) -> None:
    if 200 <= response.status < 300:
        return
    cause = f"status {response.status}: {response.quote(secrets_of(webhook, is_webhook=True))}"
    if response.status == 410:  # "Gone" asks us to stop trying
        raise JobError("gone", cause)
    raise UnavailableError(cause, response.retry_after)


def _webhook_headers(message_id: str, body: bytes, secret: str | None) -> dict[str, str]:
    now = datetime.now(UTC)
    headers = {"webhook-id": message_id, "webhook-timestamp": str(int(now.timestamp()))}
    if secret:
        signatures = (signer.sign(message_id, now, body) for signer in _signers(secret))
        headers["webhook-signature"] = " ".join(signatures)
    return headers


def _signers(secret: str) -> list[Webhook]:
    """Return a signer for each way in which the receiver may read the secret."""
    # Standard Webhooks libraries decode every secret as base64, but one without the prefix may be
    # meant as text. The header can hold several signatures, so either reading verifies.
    signers = []
    with suppress(ValueError, EmptyWebhookSecretError):
        signers.append(Webhook(secret))
    if not secret.startswith("whsec_"):
        signers.append(Webhook(secret.encode()))
    return signers
