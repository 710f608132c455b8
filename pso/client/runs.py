"""What the evaluator's loop exchanges with the command or the function that it runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from pso.problem.columns import as_told
from pso.problem.named import MAX_INFO_BYTES, TOO_LARGE, encode_info
from pso.problem.outputs import OutputSpec
from pso.types import Document, Observation

_MAX_ERROR_CHARACTERS = 1000
_OVERSIZED_INFO = "." * MAX_INFO_BYTES


class Task(NamedTuple):
    """A point to run. A check only shows whether the evaluator works, so nothing of it is kept."""

    id: int
    point: Any  # the point in its JSON form
    is_check: bool = False


class Outcome(NamedTuple):
    """How a run ended. A run that gives null or NaN makes its point invalid, but has not failed."""

    observation: Observation
    info: Any = None
    error: str | None = None  # why the run failed, if it did
    remark: str | None = None  # why the point is invalid, although the run has not failed
    folder: str | None = None  # the run folder, if its files are kept
    exception: Exception | None = None  # what a function raised

    def tell_body(self, point_id: int, outputs: OutputSpec) -> Document:
        told = as_told(outputs, self.observation)
        body = {"ids": [point_id], "values": [told["value"]]}
        body["constraints"] = [told.get("constraints", [])]
        texts = {"error": self.error and self.error[:_MAX_ERROR_CHARACTERS], "folder": self.folder}
        # A path or an exception may hold the surrogates that stand for undecodable bytes.
        encodable = {k: text.encode(errors="replace").decode() for k, text in texts.items() if text}
        if not (info := encode_info(self.info)):
            return body | encodable
        # The service must hear of an info that is too large, but a tell has its limit too.
        sent = _OVERSIZED_INFO if info == TOO_LARGE else orjson.Fragment(info)
        return body | encodable | {"info": [sent]}


# A runner returns None if it was stopped. An exception that it raises ends the loop.
Runner = Callable[[Task], Outcome | None]
