"""The cells of the CSV tables that the API writes and the commands read."""

import orjson

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def as_cell(value: object) -> object:
    """Escape text that a spreadsheet would run as a formula. Numbers are left as they are."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
    return orjson.dumps(value).decode() if isinstance(value, bool | list | dict) else value


def unescaped(cell: str) -> str:
    """Undo `as_cell`'s escape, for reading such a table again."""
    return (
        cell[1:] if cell[:1] == "'" and cell[1:].lstrip(" ").startswith(_FORMULA_STARTS) else cell
    )
