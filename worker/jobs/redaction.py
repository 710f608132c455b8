"""A callback's secrets: its header values, and the credentials in its URL."""

import re
from base64 import b64encode
from urllib.parse import unquote

from pso.types import Document

HIDDEN = "***"

_CREDENTIALS = re.compile(r"(?<=://)[^/?#]*(?=@)")
_QUERY_SECRET = re.compile(
    r"(?i)([?&][\w.-]*(?:key|token|secret|sig|code|pass|auth)[\w.-]*=)([^&#]*)"
)
# Striking a shorter value out of a message would garble it, and protect nothing.
_SHORTEST_SECRET = 4


def redacted(callback: Document) -> Document:
    url = _QUERY_SECRET.sub(rf"\1{HIDDEN}", _CREDENTIALS.sub(HIDDEN, callback["url"], count=1))
    return callback | {"url": url, "headers": dict.fromkeys(callback["headers"], HIDDEN)}


def secrets_of(callback: Document) -> list[str]:
    """Each secret in the forms in which an evaluator might echo it, longest first."""
    found = [value for _, value in _QUERY_SECRET.findall(callback["url"])]
    for credentials in map(unquote, _CREDENTIALS.findall(callback["url"])[:1]):
        user, _, password = credentials.partition(":")
        found += [b64encode(f"{user}:{password}".encode()).decode(), password or user]
    for value in callback["headers"].values():
        found += [value, value.rpartition(" ")[2]]  # with and without its "Bearer"
    forms = {*found, *map(unquote, found)}
    return sorted((form for form in forms if len(form) >= _SHORTEST_SECRET), key=len, reverse=True)
