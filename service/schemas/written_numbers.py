"""Numbers as people write them, with a decimal point or comma and with thousands separated."""

import re
from decimal import Decimal

_SPELLINGS = str.maketrans(
    {"−": "-", "d": "e", "D": "e", "E": "e"} | dict.fromkeys("\xa0\u2009\u202f'’", " ")
)
OTHER_MARK = {".": ",", ",": "."}
# For each decimal mark: a number in which the other mark, or a space, may only separate thousands.
_PATTERNS = {
    mark: re.compile(
        rf"([+-] ?)?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{other} ]\d{{3}})+)([{mark}]\d*)?"
        r"(e[+-]?\d{1,4})?( ?%)?",
        re.ASCII,
    )
    for mark, other in OTHER_MARK.items()
}


def decimals(written: str) -> dict[str, Decimal]:
    """Return the number that the text holds under each decimal mark with which it can be read."""
    text = written.translate(_SPELLINGS).strip()
    return {mark: _value(text, mark) for mark in _PATTERNS if _PATTERNS[mark].fullmatch(text)}


def is_number(written: str) -> bool:
    return bool(decimals(written))


def _value(text: str, mark: str) -> Decimal:
    plain = text.replace(" ", "").replace(OTHER_MARK[mark], "").replace(mark, ".")
    return Decimal(plain[:-1]).scaleb(-2) if plain.endswith("%") else Decimal(plain)


def ambiguity(written: str, fraction: float, whole: float) -> str:
    return f"{written!r} may mean {fraction:g} or {whole:.0f}."
