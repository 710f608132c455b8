"""Serializes state as a versioned JSON header, followed by the raw bytes of its arrays.

State is a tree of plain values, arrays, random generators, and dataclasses that are marked here.
Nothing is pickled, so reading a checkpoint runs no code and does not depend on module paths.

Arrays are restored in C order. The last bits of a matrix product depend on memory order, so a
matrix in a state must already be in C order, or a restored run would diverge.
"""

import json
import struct
from collections.abc import Callable
from functools import cache, partial
from math import prod
from typing import Any, TypeVar, cast
from zlib import crc32

import numpy as np

from pso.errors import CheckpointError
from pso.migrations import FORMAT, READABLE_FORMATS, migrate

_HEADER_SIZE = struct.Struct("<I")

_T = TypeVar("_T")
CLASSES: dict[str, type] = {}
_RESTARTABLE: dict[str, Any] = {}
_tags: dict[Any, str] = {}


def stored(tag: str) -> Callable[[type[_T]], type[_T]]:
    """Let a dataclass appear in checkpoints. Its tag and field names are part of the format."""

    def register(cls: type[_T]) -> type[_T]:
        CLASSES[tag], _tags[cls] = cls, tag
        return cls

    return register


def restartable(part: _T) -> _T:
    """Let a dataclass appear in checkpoints, without making it part of the format.

    If any such class has changed since a checkpoint was made, all of them load as None, and the
    run restarts its search from its rows. A function may be marked too, if a state holds its name.
    """
    name = _tags[part] = cast(Any, part).__name__
    assert _RESTARTABLE.setdefault(name, part) is part, "two parts have the same name"
    return part


@cache
def _layout() -> int:
    """Return a digest of the names and the fields of all restartable parts."""
    parts = sorted(_RESTARTABLE.items())
    names = [[name, *getattr(part, "__dataclass_fields__", ())] for name, part in parts]
    return crc32(json.dumps(names).encode())


def dump(state: object) -> bytes:
    """Return the bytes of a state, in the present format."""
    body = bytearray()

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            offset = len(body)
            body.extend(value.tobytes())
            return {"$": "array", "dtype": value.dtype.str, "shape": value.shape, "offset": offset}
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.random.Generator):
            return {"$": "generator", "state": value.bit_generator.state}
        return {"$": _tags[type(value)], **vars(value)}

    header = json.dumps(
        {"version": FORMAT, "layout": _layout(), "state": state}, default=encode
    ).encode()
    return b"".join([_HEADER_SIZE.pack(len(header)), header, body])


def load(data: bytes) -> tuple[Any, bool]:
    """Return the state, and whether its restartable parts are outdated and have become None."""
    try:
        end = _HEADER_SIZE.size + _HEADER_SIZE.unpack_from(data)[0]
        text, body = data[_HEADER_SIZE.size : end], memoryview(data)[end:]
        header = json.loads(text)
        if (version := header["version"]) in READABLE_FORMATS:
            is_outdated = (version, header.get("layout")) != (FORMAT, _layout())
            decode = partial(_decode, body, version, is_outdated)
            return json.loads(text, object_hook=decode)["state"], is_outdated
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"The checkpoint is damaged: {error!r}.") from error
    raise CheckpointError(f"The checkpoint has format {version}; this release reads {FORMAT}.")


def _decode(body: memoryview, version: int, is_outdated: bool, node: dict[str, Any]) -> Any:
    if "$" not in node:
        return node
    node = migrate(node, version)
    match node.pop("$"):
        case "array":
            flat = np.frombuffer(body, node["dtype"], prod(node["shape"]), node["offset"])
            return flat.reshape(node["shape"]).copy()
        case "generator":
            bits = np.random.PCG64(0)
            bits.state = node["state"]
            return np.random.Generator(bits)
        case tag if tag in CLASSES:
            return CLASSES[tag](**node)
        case tag:
            return None if is_outdated else _RESTARTABLE[tag](**node)
