"""An evaluator's side of ask and tell. Its requests wait out an outage of the service."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from functools import partial
from threading import Event, Thread
from typing import Any, Self

from pso.client.connection import Connection, ServiceError, Warn, encode, retry_on_outage
from pso.client.runs import Task
from pso.errors import InvalidRequestError
from pso.failures import OUTAGE_NOTE
from pso.problem.columns import output_numbers
from pso.problem.outputs import OutputSpec
from pso.schema.protocol import MAX_PAGE_ROWS
from pso.types import Document

LEASE_SECONDS, RENEW_SECONDS = 40, 10
# An interrupted ask would leave its points leased until their TTL ends. So a stop lets the ask
# finish, and each ask waits only briefly.
WAIT_SECONDS = 1


class Leases:
    """The points that one evaluator holds. Within `with` they are renewed, and then given back."""

    def __init__(self, connection: Connection, path: str, stop: Event, warn: Warn) -> None:
        """`stop` ends any wait for the service. This class sets it if the job gets deleted."""
        self._connection, self._path, self._stop, self._warn = connection, path, stop, warn
        self._ids, self._warnings, self._closed = set[int](), set[str](), Event()
        self._rows_read, self._latest_valid = 0, None

    def __enter__(self) -> Self:
        Thread(target=self._renew, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._stop.set()
        with suppress(ServiceError):  # The leases then expire by themselves.
            self.release(self._ids.copy())

    def ask(self, count: int) -> tuple[str, list[Task]]:
        """Return the job's status and up to `count` new points."""
        body = {"count": count, "lease_seconds": LEASE_SECONDS, "keep_alive": True}
        reply = self._post("ask", body, wait=WAIT_SECONDS)
        # If a run outlasts its lease, its point may be leased to this evaluator again.
        tasks = [t for t in map(Task, reply["ids"], reply["points"]) if t.id not in self._ids]
        self._ids.update(reply["ids"])
        return reply["status"], tasks

    def tell(self, body: Document) -> None:
        try:
            receipt = self._post("tell", body)
        except (ServiceError, InvalidRequestError):
            text = encode(body).decode()
            self._warn(f"This was not stored. POST it to {self._path}/tell: {text}")
            raise
        self._ids.difference_update(body["ids"])
        for point_id in receipt["ignored"]:
            self._warn(f"Point {point_id} already had a value. Is lease_seconds longer than a run?")
        for warning in set(receipt.get("warnings", ())) - self._warnings:
            self._warnings.add(warning)
            self._warn(warning)

    def release(self, ids: Iterable[int]) -> None:
        if ids := sorted(ids):
            self._ids.difference_update(ids)
            self._post("release", {"ids": ids})

    def status(self, wait: float) -> str:
        """Return the job's status after `wait` seconds, or as soon as the job has ended."""
        return str(self._get("", wait=wait)["status"])

    def any_point_is_out(self) -> bool:
        return bool(self._get("/pending")["rows"])

    def latest_valid_point(self, outputs: OutputSpec) -> Any:
        """Return the latest point that an evaluator has given a valid value, or None."""
        for row in self._rows(after=self._rows_read):
            is_as_told = row["id"] is not None and "corrections" not in row
            if is_as_told and None not in output_numbers(outputs, row):
                self._latest_valid = row["point"]
            self._rows_read = row["sequence"]
        return self._latest_valid

    def exclude(self, ids: Collection[int]) -> None:
        """Exclude the rows of these failed points, since the evaluator may have been down."""
        # A row's sequence falls short of its id only by the points that are out or discarded.
        for row in self._rows(after=max(min(ids) - MAX_PAGE_ROWS, 0)) if ids else ():
            if row["id"] in ids and row["value"] is None:
                body = {"excluded": True, "note": row.get("note", OUTAGE_NOTE)}
                path = f"{self._path}/evaluations/{row['sequence']}"
                retry_on_outage(partial(self._connection.patch, path, body), self._stop, self._warn)

    def _rows(self, after: int | None) -> Iterator[Document]:
        while after is not None:
            page = self._get("/evaluations", after=after, limit=MAX_PAGE_ROWS)
            yield from page["rows"]
            after = page["next"]

    def _renew(self) -> None:
        def send() -> None:
            if ids := sorted(self._ids.copy()):
                self._connection.post(f"{self._path}/renew", {"ids": ids})

        while not self._closed.wait(RENEW_SECONDS):
            try:
                # Ask and tell already report an outage, so this gives no warning.
                retry_on_outage(send, self._closed, warn=lambda _: None)
            except ServiceError as error:
                if error.code == "not_found":
                    self._stop.set()

    def _get(self, route: str, **query: Any) -> Any:
        send = partial(self._connection.get, self._path + route, **query)
        return retry_on_outage(send, self._stop, self._warn)

    def _post(self, route: str, body: Document, **query: Any) -> Any:
        send = partial(self._connection.post, f"{self._path}/{route}", body, **query)
        return retry_on_outage(send, self._stop, self._warn)
