"""Finds the rows of a table that hold statistics of other rows, by their labels."""

import re
from collections.abc import Collection, Sequence

from service.cli.table.header import SCATTER_WORDS, TOOL_PREFIXES, Header, words_of
from service.cli.table.rows import Row
from service.schemas.written_numbers import is_number

# These may also be data, as a kind of pooling or a person's name is. Words for scatter hardly are.
_STATISTICS = frozenset(
    [
        "min",
        "minimum",
        "minimo",
        "mín",
        "mínimo",
        "max",
        "maximum",
        "massimo",
        "máx",
        "máximo",
        "range",
        "count",
        "anzahl",
        "aantal",
        "mean",
        "average",
        "avg",
        "mittel",
        "mittelwert",
        "durchschnitt",
        "moyenne",
        "media",
        "promedio",
        "gemiddelde",
        "median",
        "mediana",
        "médiane",
        "mediaan",
        "q1",
        "q3",
        "25%",
        "50%",
        "75%",
        "total",
        "totale",
        "totaal",
        "subtotal",
        "gesamt",
        "sum",
        "summe",
        "suma",
        "somme",
        "somma",
        "som",
    ]
)
_LABELS = _STATISTICS | SCATTER_WORDS
_OTHER_WORDS = frozenset(
    [
        "st",
        "standard",
        "error",
        "err",
        "type",
        "estándar",
        "grand",
        "overall",
        "of",
        "value",
        "s",
        "p",
        "n",
    ]
)
_BRACKETS = re.compile(r"\(.*\)")


def summary_rows(rows: Sequence[Row], header: Header, numeric: Collection[int]) -> set[int]:
    """Return their numbers. `numeric` are the wanted columns that hold numbers."""
    others = _OTHER_WORDS.union(*map(words_of, header.cells))  # as in `Min mass`
    found: set[int] = set()
    for column, name in enumerate(header.cells):
        if column in numeric:
            cells = ((row, row.cell(column)) for row in rows)
            found |= {row.number for row, c in cells if not is_number(c) and _label(c, others)}
        elif column not in header.columns.values() and not name.startswith(TOOL_PREFIXES):
            found |= _labelled_in(column, rows, others)
    return found


def _labelled_in(column: int, rows: Sequence[Row], others: Collection[str]) -> set[int]:
    """Return no row if this column's words seem to be data."""
    labels = {row.number: words for row in rows if (words := _label(row.cell(column), others))}
    unlabelled = [row for row in rows if row.number not in labels]
    if not (labels and unlabelled):
        return set()
    come_last = unlabelled[-1].number < min(labels)
    has_scatter = any(words & SCATTER_WORDS for words in labels.values())
    numbers_the_rows = column == 0 and all(_is_id(row.cell(0)) for row in unlabelled)
    return set(labels) if come_last or has_scatter or numbers_the_rows else set()


def _label(cell: str, others: Collection[str]) -> set[str]:
    """Return the statistics that a cell names, if it says nothing else."""
    named = set()
    for word in words_of(_BRACKETS.sub("", cell)):
        if forms := {word, word.removesuffix("s")} & _LABELS:
            named |= forms
        elif word not in others and word.removesuffix("s") not in others:
            return set()
    return named


def _is_id(cell: str) -> bool:
    return not cell.strip() or any(map(str.isdigit, cell))
