"""Turns the bytes that users send into text: bodies, replies, files and the output of programs."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bs4 import UnicodeDammit

# A BOM decides first. Latin-1 takes the five bytes that Windows-1252 lacks, so nothing is guessed.
_ENCODINGS = "utf-8", "windows-1252", "latin-1"


def as_text(data: bytes) -> str:
    return (data and _decoded(data).unicode_markup) or ""  # empty input would log a false warning


def encoding_of(data: bytes) -> str:
    return (data and _decoded(data).original_encoding) or "utf-8"


def load_json(data: bytes, loads: Callable[[str | bytes], Any] = json.loads) -> Any:
    """`json` reads UTF-8, UTF-16 and UTF-32 itself, with or without a BOM."""
    try:
        return loads(data)
    except UnicodeDecodeError:
        return loads(as_text(data))


def _decoded(data: bytes) -> "UnicodeDammit":
    from bs4 import UnicodeDammit  # it is slow to load, and most processes read only JSON

    return UnicodeDammit(data, user_encodings=_ENCODINGS)
