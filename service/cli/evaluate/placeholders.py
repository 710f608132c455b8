"""Writes a point's values into a command's arguments and into a template, in place of `{name}`."""

import json
import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple, Self

import click

from worker.text import encoding_of

INPUT = "input"  # the placeholder for the path of a filled template
MAX_TEMPLATE_BYTES = 64 << 20


class Template(NamedTuple):
    name: str
    text: str
    encoding: str

    @classmethod
    def read(cls, path: Path) -> Self:
        """The text keeps the file's BOM and line ends, so that a filled copy has them too."""
        if path.stat().st_size > MAX_TEMPLATE_BYTES:
            raise click.ClickException(f"A template may have at most {MAX_TEMPLATE_BYTES} bytes.")
        data = path.read_bytes()
        encoding = encoding_of(data)
        return cls(path.name, data.decode(encoding), encoding)


class Placeholders:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def values(self, point: Any) -> dict[str, str | None]:
        """Return each variable's text, or None if it is inactive. Unnamed ones are x0, x1, …"""
        given = point if isinstance(point, dict) else dict(zip(self._names, point, strict=True))
        return {name: _text(given[name]) if name in given else None for name in self._names}

    def are_used_in(self, text: str) -> bool:
        return any(f"{{{name}}}" in text for name in self._names)

    def mistyped(self, text: str) -> list[str]:
        """Other braces stay as they are, so this only warns of what looks like a variable."""
        words = set(re.findall(r"(?<!\$)\{(\w{1,200})}", text)) - {*self._names, INPUT}
        folded = {name.casefold(): name for name in self._names}
        return [
            f"{{{word}}} is left as it is. Did you mean {{{folded[near[0]]}}}?"
            for word in sorted(words)
            if (near := get_close_matches(word.casefold(), folded, 1, 0.7))
        ]


def filled(parts: Sequence[str], values: dict[str, str | None]) -> list[str]:
    """Fill arguments or lines, and drop those that name an inactive variable.

    There is one pass, so a value that itself holds braces is not filled again.
    """
    if not values:
        return list(parts)
    pattern = re.compile(r"\{(" + "|".join(map(re.escape, values)) + ")}")
    return [
        pattern.sub(lambda found: values[found[1]] or "", part)
        for part in parts
        if all(values[name] is not None for name in pattern.findall(part))
    ]


def write_filled(template: Template, values: dict[str, str | None], folder: Path) -> Path:
    """The copy has the template's name, since a program may go by the extension."""
    text = "".join(filled(template.text.splitlines(keepends=True), values))
    try:
        (path := folder / template.name).write_bytes(text.encode(template.encoding))
    except UnicodeEncodeError as error:
        raise click.ClickException(
            f"{template.name} is in {template.encoding}, which has no {text[error.start]!r}. "
            "Save it in UTF-8."
        ) from None
    return path


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
