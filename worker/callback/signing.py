"""The headers of a webhook, as the Standard Webhooks specification has them."""

from contextlib import suppress
from datetime import UTC, datetime

from standardwebhooks.webhooks import EmptyWebhookSecretError, Webhook


def webhook_headers(message_id: str, body: bytes, secret: str | None) -> dict[str, str]:
    now = datetime.now(UTC)
    headers = {"webhook-id": message_id, "webhook-timestamp": str(int(now.timestamp()))}
    if secret:
        signatures = (signer.sign(message_id, now, body) for signer in _signers(secret))
        headers["webhook-signature"] = " ".join(signatures)
    return headers


def _signers(secret: str) -> list[Webhook]:
    """The specification's libraries read any secret as base64, but a plain one may be meant as
    text. The header can hold several signatures, so a receiver is right either way.
    """
    signers = []
    with suppress(ValueError, EmptyWebhookSecretError):
        signers.append(Webhook(secret))
    if not secret.startswith("whsec_"):
        signers.append(Webhook(secret.encode()))
    return signers
