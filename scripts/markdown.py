"""Writes the generated blocks of the docs, which lie between `<!-- name -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines])


def filled(page: str, parts: Mapping[str, str]) -> str:
    """Return the page with the content of each named block replaced."""
    for name, text in parts.items():
        block = re.search(f"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", page, re.DOTALL)
        if not block:
            raise LookupError(f"The page has no block named '{name}'. Add <!-- {name} -->.")
        page = f"{page[: block.start(1)]}{text}\n{page[block.end(1) :]}"
    return page


def rewrite(path: Path, parts: Mapping[str, str]) -> None:
    path.write_text(filled(path.read_text("utf-8"), parts), "utf-8")


def marked(number: float, holds: bool) -> str:
    """Format a number, in bold if it fails its check."""
    return short(number) if holds else f"**{short(number)}**"


def short(number: float | None) -> str:
    """Format a number compactly for a table cell."""
    if number is None:
        return "–"
    if 100 <= abs(number) < 1e6:
        return f"{number:.0f}"
    if number == 0 or 0.01 <= abs(number) < 100:
        return f"{number:.3g}"
    return f"{number:.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
