"""Helpers for error messages: abbreviated values, and suggestions for mistyped names."""

import reprlib
from collections.abc import Collection, Sequence
from difflib import get_close_matches

_MAX_SUGGESTED = 200  # More names would be slow to search and unreadable as a list.
_EXCERPT_CHARACTERS = 200


class _ShortRepr(reprlib.Repr):
    """Abbreviates a value of any size or depth, in JSON's spelling."""

    def repr1(self, x: object, level: int) -> str:
        if x is None or isinstance(x, bool):
            return {None: "null", True: "true", False: "false"}[x]
        if isinstance(x, dict):
            return "an object"  # An object's members may be secrets.
        if isinstance(x, str) and "://" in x:
            x = f"{x.partition('://')[0]}://…"  # The rest of a URL may hold a secret.
        return super().repr1(x, level)


def short_repr(value: object) -> str:
    """Abbreviate a value for an error message, hiding objects and URLs, which may hold secrets."""
    abbreviator = _ShortRepr()
    abbreviator.maxlevel, abbreviator.maxstring = 2, 60
    return abbreviator.repr(value)


def short_list(items: Sequence[object]) -> str:
    """List the first ten items, and show whether there are more."""
    return ", ".join(map(str, items[:10])) + ", …" * (len(items) > 10)


def excerpt(text: str) -> str:
    """Quote the start of a text that a user's program wrote."""
    return repr(text[:_EXCERPT_CHARACTERS] + "…" * (len(text) > _EXCERPT_CHARACTERS))


def normalize(name: str) -> str:
    """Spell a name as the catalogues do."""
    return name.strip().lower().replace("-", "_")


def alnum_key(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, name[:60].lower()))


def suggestion(name: object, known: Collection[str]) -> str:
    """Return a sentence that suggests the name that was probably meant, or lists all of them."""
    typed = normalize(str(name)[:60])
    if len(known) > _MAX_SUGGESTED:
        return "Check its spelling."
    if alike := [other for other in known if normalize(other) == typed]:
        return f"Did you mean '{alike[0]}'?"
    completions = [other for other in known if typed and other.startswith(typed)]
    if nearest := get_close_matches(typed, known, n=1) or completions:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(known)}." if known else "Leave it out."
