"""Reads what a person has typed into a form."""

import re
from contextlib import suppress
from typing import Any

import orjson

from pso.errors import invalid_request
from pso.types import Document
from service.schemas.written_numbers import ambiguity, decimals

_PLAIN = re.compile(r"[^a-zA-Z%]{1,40}")  # It has no exponent and no percent sign.


def read_value(field: str, text: str, *, whole: bool = False) -> Any:
    """Read JSON, or a number as the pages print it. Other text is left to the validation.

    In a field for `whole` numbers, 1,000 and 1.000 both mean a thousand.
    """
    numbers = sorted(set(decimals(text).values()), key=abs) if _PLAIN.fullmatch(text) else []
    if whole and len(numbers) > 1:
        return int(numbers[-1])
    with suppress(ValueError):
        return orjson.loads(text)
    if len(numbers) > 1:
        doubt = ambiguity(text, *map(float, numbers))
        raise invalid_request(field, f"{doubt} Type it without the comma.")
    return float(numbers[0]) if numbers else text


def read_callback(url: str, header_lines: str) -> Document:
    """Return the `callback` of a resume or an update, with only the options that were typed."""
    pairs = [line.partition(":") for line in header_lines.splitlines() if line.strip()]
    if not all(colon for _, colon, _ in pairs):
        raise invalid_request("callback.headers", "Write each header as Name: value.")
    typed = {"url": url.strip(), "headers": {n.strip(): value.strip() for n, _, value in pairs}}
    return {name: option for name, option in typed.items() if option}
