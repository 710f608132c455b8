"""A value that is an object: the named outputs in it, and the `info` that is kept beside them."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import orjson

from pso.schema.messages import short_repr

MAX_INFO_BYTES = 4096
INFO_DROPPED = (
    f"Some `info` was dropped, but its values were kept. It may have {MAX_INFO_BYTES} bytes of "
    "JSON for each point, and in a job a quarter of PSO_MAX_JOB_BYTES in all."
)
TOO_LARGE = b"!"  # a marker, which is not JSON, for an `info` that cannot be kept

_NESTING_RESERVE = 16  # A response nests `info` in other objects, and JSON writers limit the depth.
_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS


class MissingOutputError(LookupError):
    """A value lacks a named output. The message says what was expected."""

    def __init__(self, name: str) -> None:
        super().__init__(f"an object with the output {short_repr(name)}")


def holds(value: Mapping[str, Any], names: Sequence[str] | None) -> bool:
    """Return whether the outputs have names, and the object has a member for each of them."""
    return bool(names and all(_path(value, name) for name in names))


def split(
    value: Mapping[str, Any], names: Sequence[str], leading: int
) -> tuple[list[Any], dict[str, Any]]:
    """Return the member for each name, and the object's other members.

    The `leading` ones are objectives or series. If one of them is null, the point is invalid and
    needs no others.
    """
    members: list[Any] = []
    others = dict(value)
    for name in names:
        if path := _path(value, name):
            members.append(reduce(lambda node, key: node and node[key], path, value))
            others = _without(others, path)
        elif any(member is None for member in members[:leading]):
            members.append(None)
        else:
            raise MissingOutputError(name)
    return members, others


def merged(others: dict[str, Any], info: Any) -> Any:
    """Join a value's other members with the `info` that was given beside it."""
    if not others or info is None:
        return others or info
    return others | (dict(info) if isinstance(info, Mapping) else {"info": info})


def encode_info(info: Any) -> bytes:
    """Return JSON, nothing if there is no info, or TOO_LARGE."""
    if info is None:
        return b""
    for _ in range(_NESTING_RESERVE):
        info = [info]
    try:
        text = orjson.dumps(info, str, _JSON_OPTIONS)[_NESTING_RESERVE:-_NESTING_RESERVE]
    except orjson.JSONEncodeError:
        return TOO_LARGE
    return text if len(text) <= MAX_INFO_BYTES else TOO_LARGE


def decode_info(text: bytes | None) -> Any:
    """Undo `encode_info`. An `info` that was absent or too large becomes None."""
    return orjson.loads(text) if text and text != TOO_LARGE else None


def _path(value: Any, name: str) -> list[str]:
    """Look a name up as a key, and then as a dotted path, which may end early at a null."""
    if value is None or (isinstance(value, Mapping) and name in value):
        return [name]
    first, _, rest = name.partition(".")
    if isinstance(value, Mapping) and rest and first in value:
        inner = _path(value[first], rest)
        return [first, *inner] if inner else []
    return []


def _without(value: Mapping[str, Any], path: list[str]) -> dict[str, Any]:
    (first, *rest), kept = path, dict(value)
    inner = kept.get(first)
    if rest and isinstance(inner, Mapping) and (remaining := _without(inner, rest)):
        kept[first] = remaining
    else:
        kept.pop(first, None)
    return kept
