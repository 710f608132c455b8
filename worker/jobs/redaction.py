"""Hides the secrets of callbacks and webhooks: header values, URL credentials and signing keys."""

import html
import json
import re
from base64 import b64encode
from urllib.parse import quote, unquote

from pso.schema.views import Endpoint
from pso.types import Document

HIDDEN = "***"

_CREDENTIALS = re.compile(r"(?<=://)[^/?#]*(?=@)")
_QUERY_SECRET = re.compile(
    r"(?i)([?&](?=[^=&#?]*(?:key|token|secret|sig|code|pass|pwd|auth))[^=&#?]*=)([^&#]*)"
)
# These separate the parts of a header such as "Bearer abc" or "session=abc; user=def".
_SEPARATORS = re.compile(r"""[\s;,="']+""")
# Redacting a shorter value would garble the message and protect nothing.
_SHORTEST_SECRET = 4


def redacted_request(request: Document) -> Document:
    if "problems" in request:
        request = request | {"problems": list(map(_redacted_problem, request["problems"]))}
    else:
        request = request | {"problem": _redacted_problem(request["problem"])}
    if request.get("webhook"):
        request = request | {"webhook": _redacted(request["webhook"])}
    return request


def secrets_of(endpoint: Endpoint) -> list[str]:
    """Return each secret in every form in which a server might echo it, longest first."""
    found = [value for _, value in _QUERY_SECRET.findall(endpoint.url)]
    for credentials in map(unquote, _CREDENTIALS.findall(endpoint.url)[:1]):
        user, _, password = credentials.partition(":")
        found += [b64encode(f"{user}:{password}".encode()).decode(), user, password]
    for value in [*endpoint.headers.values(), endpoint.secret or ""]:
        found += [value, *_SEPARATORS.split(value)]
    forms = {form for secret in found for form in _encodings(secret)}
    return sorted((form for form in forms if len(form) >= _SHORTEST_SECRET), key=len, reverse=True)


def _redacted_problem(problem: Document) -> Document:
    callback = problem.get("callback")
    return problem | {"callback": _redacted(callback)} if callback else problem


def _redacted(endpoint: Document) -> Document:
    url = _QUERY_SECRET.sub(rf"\1{HIDDEN}", _CREDENTIALS.sub(HIDDEN, endpoint["url"], count=1))
    hidden = {"url": url, "headers": dict.fromkeys(endpoint["headers"], HIDDEN)}
    return endpoint | hidden | ({"secret": HIDDEN} if endpoint.get("secret") else {})


def _encodings(secret: str) -> list[str]:
    in_json = json.dumps(secret)[1:-1]
    in_urls = [unquote(secret), quote(secret), quote(secret, safe="")]
    return [secret, *in_urls, html.escape(secret), in_json, in_json.replace("/", r"\/")]
