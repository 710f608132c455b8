"""Serializes state as a versioned JSON header, followed by the raw bytes of its arrays.

State is a tree of plain values, arrays, random generators, and dataclasses marked `@stored`.
Nothing is pickled, so reading a checkpoint runs no code and does not depend on module paths.

Arrays are restored in C order. The last bits of a matrix product depend on memory order, so a
matrix in a state must already be in C order, or a restored run would diverge.
"""

import json
import struct
from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, TypeVar

import numpy as np

from pso.errors import CheckpointError
from pso.migrations import FORMAT, migrate

_HEADER_SIZE = struct.Struct("<I")

_T = TypeVar("_T")
CLASSES: dict[str, type] = {}
_tags: dict[type, str] = {}


def stored(tag: str) -> Callable[[type[_T]], type[_T]]:
    """Let a dataclass appear in checkpoints. Its tag and field names are part of the format."""

    def register(cls: type[_T]) -> type[_T]:
        CLASSES[tag], _tags[cls] = cls, tag
        return cls

    return register


def dump(state: object) -> bytes:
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

    header = json.dumps({"version": FORMAT, "state": state}, default=encode).encode()
    return b"".join([_HEADER_SIZE.pack(len(header)), header, body])


def load(data: bytes) -> Any:
    try:
        end = _HEADER_SIZE.size + _HEADER_SIZE.unpack_from(data)[0]
        header, body = data[_HEADER_SIZE.size : end], memoryview(data)[end:]
        version = json.loads(header)["version"]
        if version in range(1, FORMAT + 1):
            return json.loads(header, object_hook=partial(_decode, body, version))["state"]
    except (struct.error, KeyError, TypeError, ValueError) as error:
        raise CheckpointError(f"The checkpoint is damaged: {error!r}.") from error
    raise CheckpointError(f"The checkpoint has format {version}; this release reads {FORMAT}.")


def _decode(body: memoryview, version: int, node: dict[str, Any]) -> Any:
    if "$" not in node:
        return node
    node = migrate(node, version)
    match node.pop("$"):
        case None:  # a migration has dropped it
            return None
        case "array":
            flat = np.frombuffer(body, node["dtype"], prod(node["shape"]), node["offset"])
            return flat.reshape(node["shape"]).copy()
        case "generator":
            bits = np.random.PCG64(0)
            bits.state = node["state"]
            return np.random.Generator(bits)
        case tag:
            return CLASSES[tag](**node)
