"""The identity of a categorical variable's choices, which may be any JSON values."""

import json
from collections.abc import Sequence
from typing import Any


def choice_key(choice: Any) -> str:
    """Return a key under which 1 and 1.0 are equal, as in JSON, but 1, true and "1" differ."""
    if isinstance(choice, str):
        return f'"{choice}'
    canonical = json.loads(json.dumps(choice), parse_float=_int_if_whole)
    return json.dumps(canonical, sort_keys=True)


def choice_indices(choices: Sequence[Any]) -> dict[str, int]:
    """Map each choice's key to its index."""
    return {choice_key(choice): index for index, choice in enumerate(choices)}


def _int_if_whole(text: str) -> float:
    return int(number) if (number := float(text)).is_integer() else number
