"""Hides the secrets of callbacks and webhooks: header values, parts of URLs and signing keys."""

import html
import json
import re
from base64 import b64encode
from urllib.parse import quote, unquote, unquote_plus

from pso.schema.views import Endpoint
from pso.types import Document

HIDDEN = "***"

_URL = re.compile(
    r"(?P<scheme>[^/]*//)((?P<credentials>[^/?#]*)@)?(?P<host>[^/?#]*)(?P<path>[^?#]*)(?P<query>.*)",
    re.DOTALL,
)
# A value in a query or a fragment. A parameter without `=` is all value.
_QUERY_VALUE = re.compile(r"([?&#](?:[^=&#]*=(?=[^=&#]))?)([^&#]+)")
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
        request = request | {"webhook": _redacted(request["webhook"], is_webhook=True)}
    return request


def secrets_of(endpoint: Endpoint, *, is_webhook: bool = False) -> list[str]:
    """Return each secret in every form in which a server might echo it, longest first."""
    url = _parts(endpoint.url)
    found = [value for _, value in _QUERY_VALUE.findall(url["query"])]
    if is_webhook:
        found += url["path"].split("/")
    if credentials := unquote(url["credentials"]):
        user, _, password = credentials.partition(":")
        found += [b64encode(f"{user}:{password}".encode()).decode(), user, password]
    for value in [*endpoint.headers.values(), endpoint.secret or ""]:
        found += [value, *_SEPARATORS.split(value)]
    forms = {form for secret in found for form in _encodings(secret)}
    return sorted((form for form in forms if len(form) >= _SHORTEST_SECRET), key=len, reverse=True)


def _redacted_problem(problem: Document) -> Document:
    if not (callback := problem.get("callback")):
        return problem
    shown = _redacted(callback)
    shown.pop("timeout_given", None)  # it is no field of a request
    return problem | {"callback": shown}


def _redacted(endpoint: Document, *, is_webhook: bool = False) -> Document:
    """Chat and CI services put a webhook's token in its path, so that is hidden too."""
    url = _parts(endpoint["url"])
    login = f"{HIDDEN}@" if url["credentials"] else ""
    path = f"/{HIDDEN}" if is_webhook and url["path"].strip("/") else url["path"]
    query = _QUERY_VALUE.sub(rf"\1{HIDDEN}", url["query"])
    hidden = {
        "url": url["scheme"] + login + url["host"] + path + query,
        "headers": dict.fromkeys(endpoint["headers"], HIDDEN),
    }
    return endpoint | hidden | ({"secret": HIDDEN} if endpoint.get("secret") else {})


def _parts(url: str) -> dict[str, str]:
    """Split a URL without normalizing it, so that what is not hidden is shown as it was typed."""
    found = _URL.fullmatch(url)
    assert found, "a URL is validated before it is stored"
    return found.groupdict("")


def _encodings(secret: str) -> list[str]:
    in_json = json.dumps(secret)[1:-1]
    in_urls = [unquote(secret), unquote_plus(secret), quote(secret), quote(secret, safe="")]
    return [secret, *in_urls, html.escape(secret), in_json, in_json.replace("/", r"\/")]
