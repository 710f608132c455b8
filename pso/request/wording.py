"""The pieces that error messages are made of."""

import reprlib
from collections.abc import Collection
from difflib import get_close_matches


class _Short(reprlib.Repr):
    """Abbreviates a value of any size or depth, in JSON's spelling."""

    def repr1(self, x: object, level: int) -> str:
        if x is None or isinstance(x, bool):
            return {None: "null", True: "true", False: "false"}[x]
        if isinstance(x, dict):
            return "an object"  # its members may be secrets
        if isinstance(x, str) and "://" in x:
            x = f"{x.partition('://')[0]}://…"  # and so may the rest of a URL
        return super().repr1(x, level)


_MAX_SUGGESTED = 200  # a search through more names would be slow, and a list of them unreadable
_SHORT = _Short()
_SHORT.maxlevel, _SHORT.maxstring = 2, 60


def shown(value: object) -> str:
    return _SHORT.repr(value)


def fold(name: str) -> str:
    """A name as the catalogues spell it."""
    return name.strip().lower().replace("-", "_")


def squeeze(name: str) -> str:
    """A name's letters and digits alone."""
    return "".join(filter(str.isalnum, name[:60].lower()))


def suggestion(name: object, known: Collection[str]) -> str:
    """The known name that was probably meant, or else all of them."""
    typed = fold(str(name)[:60])
    if len(known) > _MAX_SUGGESTED:
        return "Check its spelling."
    if alike := [other for other in known if fold(other) == typed]:
        return f"Did you mean '{alike[0]}'?"
    completions = [other for other in known if typed and other.startswith(typed)]
    if nearest := get_close_matches(typed, known, n=1) or completions:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "Leave it out."
