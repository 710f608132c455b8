"""Reads the last row of a table that a program has written, such as a history of time steps."""

import re
from itertools import dropwhile

from pso.problem.outputs import OutputSpec
from pso.schema.messages import excerpt
from service.cli.table.header import find_header, output_columns
from service.cli.table.rows import TableError, rows_of, without_trailing_blanks

_COMMENT_MARK = re.compile(r"^[ \t]*[#%]+ *", re.MULTILINE)
_NUMBER = re.compile(r'(^|[\s,;|"])[-+]?(\.?\d[\d.]*([ed][-+]?\d+)?|nan|inf)($|[\s,;|"])', re.I)


def last_row(head: str, tail: str, outputs: OutputSpec) -> dict[str, str] | None:
    """Return the cells by their columns' names, or None if no header names an output.

    `head` and `tail` are the two ends of the file, and may overlap. Raises TableError.
    """
    if not head.strip("#% \t\r\n"):
        return None
    header = find_header(_COMMENT_MARK.sub("", head), list(dict.fromkeys(output_columns(outputs))))
    names = header.names
    if not header.columns or any(map(_NUMBER.fullmatch, names)):
        return None  # a line with a number in it, such as `mass 1.5`, is no header
    lines = [line for line in tail.split("\n") if line.strip()]
    _refuse_second_table(lines, names, header.delimiter)
    line = next((line for line in reversed(lines) if not _COMMENT_MARK.match(line)), "")
    cells = _cells(line, header.delimiter)
    if not len(without_trailing_blanks(cells)) <= len(names) <= len(cells):
        raise TableError(
            f"Its header has {len(names)} columns, but its last row is {excerpt(line)}."
        )
    if header.delimiter == ";":  # only there do programs write decimal commas
        cells = [re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in cells]
    renamed = {column: wanted.name for wanted, column in header.columns.items()}
    return {renamed.get(column, name): cells[column] for column, name in enumerate(names)}


def _refuse_second_table(lines: list[str], names: list[str], delimiter: str) -> None:
    """The last row must belong to the header. A row of units may follow that, and it may recur."""
    words = {
        index: without_trailing_blanks(_cells(_COMMENT_MARK.sub("", line), delimiter))
        for index, line in enumerate(lines)
        if not _NUMBER.search(line)
    }
    start = max((index for index, cells in words.items() if cells == names), default=0)
    for index in dropwhile(words.__contains__, range(start, len(lines) - 1)):
        if len(words.get(index, ())) == len(names) and index + 1 not in words:
            raise TableError(f"Another table begins at {excerpt(lines[index])}. Use --match.")


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next((row.cells for row in rows_of(line.strip(" "), delimiter)), [])
    return [cell.strip() for cell in cells]
