"""Reads an evaluator's HTTP response."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pso.problem import replies
from pso.problem.named import encode_info
from pso.problem.outputs import OutputSpec
from pso.problem.replies import ObservationParser, Reply, ReplyShapeError
from worker.http.errors import UnavailableError
from worker.http.response import SMALL_BYTES, Response, quote
from worker.jobs.model import JobError
from worker.jobs.parse_lock import parse_under_lock
from worker.text import as_text, load_json

_RETRYABLE_STATUSES = (408, 425, 429)  # besides 5xx


@dataclass(frozen=True)
class ReplyReader:
    outputs: OutputSpec
    max_bytes: int
    secrets: list[str]
    single: bool = False
    failure_statuses: Sequence[int] = ()  # further ones that fail the call, and not the job

    def read(self, count: int, response: Response) -> Reply:
        """Return the reply for `count` points, or raise UnavailableError or JobError."""
        if (status := response.status) != 200:
            got = f"{status}: {response.quote(self.secrets)}"
            if status in (*_RETRYABLE_STATUSES, *self.failure_statuses) or status >= 500:
                raise UnavailableError(f"status {got}", response.retry_after, status=status)
            hint = " Redirects are not followed." if 300 <= status < 400 else ""
            raise JobError("callback_rejected", f"Expected status 200; got {got}.{hint}")
        try:
            if len(response.body) > self.max_bytes:
                expected = f"a reply of at most {self.max_bytes} bytes (PSO_MAX_REPLY_BYTES)"
                raise ReplyShapeError("values", expected, "more")
            parse = partial(self._parse, count, response)
            return parse_under_lock(len(response.body), parse, ReplyShapeError)
        except ReplyShapeError as error:
            raise JobError("callback_bad_reply", str(error)) from None

    def _parse(self, count: int, response: Response) -> Reply:
        document = self._document(response)
        parser = ObservationParser(self.outputs, lambda text: quote(text, self.secrets))
        if self.single:
            observation, info = parser.parse_whole(document)
            return Reply([observation], [encode_info(info)])
        reply = document if isinstance(document, dict) else {"values": document}
        if not isinstance(values := reply.get("values"), list):
            objectives = self.outputs.objectives
            each = f"an array of {objectives} numbers" if objectives > 1 else "a number"
            expected = f'JSON like {{"values": […]}}, with {each} per point ({count} sent)'
            hint = ". If the evaluator takes one point, set callback.single" * (count == 1)
            raise ReplyShapeError("values", expected, response.quote(self.secrets) + hint)
        return parser.parse(values, reply.get("constraints"), reply.get("info"), count)

    def _document(self, response: Response) -> Any:
        """A body that is not JSON stays text, since it may still be a number such as `nan`."""
        try:
            return load_json(response.body, replies.loads)
        except (ValueError, RecursionError):
            if response.ends_at_close and _is_unfinished(response.body):
                cause = f"the reply was cut off, with {response.quote(self.secrets)}"
                raise UnavailableError(cause) from None
        return as_text(response.body[:SMALL_BYTES])


def _is_unfinished(body: bytes) -> bool:
    opened, closed = (sum(map(body.count, brackets)) for brackets in (b"[{", b"]}"))
    return not body or opened > closed
