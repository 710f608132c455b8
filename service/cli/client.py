"""The API, for the commands that use it as any client would."""

import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event
from uuid import uuid4

import click
import orjson
import urllib3

from pso.types import Document

_TIMEOUT = urllib3.Timeout(connect=5, read=90)
_RETRY_SECONDS = 1.0


class AwayError(click.ClickException):
    """The service cannot answer now, but may later."""


class UnknownError(click.ClickException):
    """The service has no such id."""


class Client:
    """Raises ClickException, with the service's own words if it gave any."""

    def __init__(self, url: str, key: str | None, connections: int = 1) -> None:
        self._url = url
        headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self._hints = {
            401: "PSO_API_KEY holds another." if key else "Set PSO_API_KEY.",
            404: f"Check the id, the key, and that the service is at {url}.",
        }
        self._http = urllib3.PoolManager(
            headers=headers, maxsize=connections, retries=False, timeout=_TIMEOUT
        )

    def send(self, path: str, body: Document | None = None) -> Document:
        """A POST if there is a body, else a GET."""
        return self._exchange(path, None if body is None else orjson.dumps(body))

    def submit(self, path: str, body: bytes) -> Document:
        """Tries twice, under one key, so that a lost answer leaves no job running unseen."""
        key = {"Idempotency-Key": uuid4().hex}
        with suppress(AwayError):
            return self._exchange(path, body, key)
        time.sleep(_RETRY_SECONDS)
        return self._exchange(path, body, key)

    def insist(
        self, path: str, body: Document | None, give_up: Event, say: Callable[[str], None]
    ) -> Document:
        """As `send`, but waits out an outage until `give_up` is set."""
        warned = False
        while True:
            try:
                return self.send(path, body)
            except AwayError as error:
                if give_up.is_set():
                    raise
                if not warned:
                    say(f"{error.message} Trying again until it is back.")
                    warned = True
                give_up.wait(_RETRY_SECONDS)

    def _exchange(self, path: str, data: bytes | None, more: Document | None = None) -> Document:
        method, headers = "GET" if data is None else "POST", {**self._http.headers, **(more or {})}
        try:
            response = self._http.request(method, self._url + path, body=data, headers=headers)
        except (urllib3.exceptions.HTTPError, ValueError) as error:
            cause = error.__cause__ if isinstance(error.__cause__, OSError) else error.args[-1]
            raise AwayError(f"No service answers at {self._url}: {cause}.") from None
        document = _document(response.data)
        if response.status < 300 and document:
            return document
        faults = (": ".join(filter(None, each.values())) for each in document.get("errors", ()))
        detail = "\n".join(faults) or document.get("detail")
        detail = detail or f"{self._url} answered {response.status}, not as pso-service."
        if response.status >= 500 or response.status == 429:
            raise AwayError(detail)
        kind = UnknownError if response.status == 404 else click.ClickException
        raise kind(f"{detail} {self._hints.get(response.status, '')}".strip())


def _document(data: bytes) -> Document:
    try:
        document = orjson.loads(data)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}
