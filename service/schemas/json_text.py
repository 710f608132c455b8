"""Parses a request's JSON, for the API and for the commands, which start faster without Flask."""

import json
from functools import partial
from typing import Any

from pso.schema.messages import short_repr
from worker.text import load_json


class InvalidJsonError(Exception):
    """Its message tells the user what is wrong, and where."""


def parse_json(data: bytes, optional: bool = False) -> Any:
    try:
        return load_json(data, partial(json.loads, object_pairs_hook=_object_without_conflicts))
    except json.JSONDecodeError as error:
        if not error.doc.strip():
            if optional:
                return {}
            raise InvalidJsonError(
                "The body is empty (line 1, column 1). Send a JSON object."
            ) from None
        where = f"line {error.lineno}, column {error.colno}"
        problem = error.msg.removesuffix(" at")
        raise InvalidJsonError(f"The body is not JSON: {problem} at {where}.") from None
    except RecursionError:
        raise InvalidJsonError("The body is nested too deeply.") from None
    except ValueError:
        raise InvalidJsonError("The body holds a number with too many digits.") from None


def _object_without_conflicts(members: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in members:
        if key in found and found[key] != value:
            detail = f"The key {short_repr(key)} has two values in one object. Remove one."
            raise InvalidJsonError(detail)
        found[key] = value
    return found
