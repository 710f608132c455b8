"""Reads the last rows of a table that a program has written, such as a history of time steps."""

import re
from itertools import count, dropwhile, takewhile
from typing import NamedTuple

from pso.problem.outputs import OutputSpec
from pso.schema.messages import excerpt
from pso.types import Document
from service.cli.table.header import Header, Wanted, find_header, scalar_columns
from service.cli.table.rows import TableError, rows_of, without_trailing_blanks

_COMMENT_MARK = re.compile(r"^[ \t]*[#%]+ *", re.MULTILINE)
_NUMBER = re.compile(r'(^|[\s,;|"])[-+]?(\.?\d[\d.]*([ed][-+]?\d+)?|nan|inf)($|[\s,;|"])', re.I)


class LastRows(NamedTuple):
    cells: Document  # by column: the last row's, or for an output with a size a list of so many
    rows: int  # how many the table has


def last_rows(head: str, tail: str, outputs: OutputSpec) -> LastRows | None:
    """Return None if no header names an output.

    `head` and `tail` are the two ends of the file, and may overlap. Raises TableError.
    """
    if not head.strip("#% \t\r\n"):
        return None
    sizes = {member.name: member.size for member in outputs.members if member.size}
    header = find_header(_COMMENT_MARK.sub("", head), _wanted(outputs))
    names = header.names
    if not header.columns or any(map(_NUMBER.fullmatch, names)):
        return None  # a line with a number in it, such as `mass 1.5`, is no header
    lines = [line for line in tail.split("\n") if line.strip()]
    data = _data_lines(lines, names, header.delimiter)
    renamed = {column: wanted.name for wanted, column in header.columns.items()}
    keys = [renamed.get(column, name) for column, name in enumerate(names)]
    needed = max(sizes.get(key, 1) for key in renamed.values())
    if len(data) < needed:
        raise TableError(f"Expected at least {needed} row{'s' * (needed > 1)}; got {len(data)}.")
    which = "its last row" if needed == 1 else "one of its last rows"
    columns = zip(*(_row(line, header, which) for line in data[-needed:]), strict=True)
    found = {
        key: list(cells[-sizes[key] :]) if key in sizes else cells[-1]
        for key, cells in zip(keys, columns, strict=True)
    }
    return LastRows(found, len(data))


def _wanted(outputs: OutputSpec) -> list[Wanted]:
    """Here an array runs down one column, and a fit has no column for its sum."""
    arrays = [member for member in outputs.members if member.size]
    spread = {label for each in outputs.constraint_members if each.size for label in each.labels}
    scalars = (x for x in scalar_columns(outputs)[bool(outputs.fit) :] if x.name not in spread)
    return [*dict.fromkeys(scalars), *(Wanted(str(member.name), ()) for member in arrays)]


def _row(line: str, header: Header, which: str) -> list[str]:
    cells, width = _cells(line, header.delimiter), len(header.names)
    if not len(without_trailing_blanks(cells)) <= width <= len(cells):
        raise TableError(f"Its header has {width} columns, but {which} is {excerpt(line)}.")
    if header.delimiter == ";":  # only there do programs write decimal commas
        cells = [re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in cells]
    return cells[:width]


def _data_lines(lines: list[str], names: list[str], delimiter: str) -> list[str]:
    """Return the lines below the header, which may recur, and may have a row of units.

    Raises TableError if the last row belongs to another header.
    """
    words = {
        index: without_trailing_blanks(_cells(_COMMENT_MARK.sub("", line), delimiter))
        for index, line in enumerate(lines)
        if not _NUMBER.search(line)
    }
    headers = [index for index, cells in words.items() if cells == names]
    start = max(headers, default=0)
    for index in dropwhile(words.__contains__, range(start, len(lines) - 1)):
        if len(words.get(index, ())) == len(names) and index + 1 not in words:
            raise TableError(f"Another table begins at {excerpt(lines[index])}. Use --match.")
    skipped = {i for index in headers for i in takewhile(words.__contains__, count(index))}
    below = (lines[i] for i in range(min(headers, default=0), len(lines)) if i not in skipped)
    return [line for line in below if not _COMMENT_MARK.match(line)]


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next((row.cells for row in rows_of(line.strip(" "), delimiter)), [])
    return [cell.strip() for cell in cells]
