"""The `Operation` decorator that declares a route, and the OpenAPI 3.1 document built from it."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from apispec import APISpec
from apispec.ext.marshmallow import MarshmallowPlugin
from apispec.ext.marshmallow.openapi import OpenAPIConverter
from flask import Flask, Response, request
from marshmallow import Schema, fields

from pso.schema.fields import SchemaField
from pso.schema.form import Form
from pso.types import Document
from service.schemas import replies
from service.schemas.submission import JobForms
from service.web import auth, errors

View = Callable[..., Response]

IMAGE_TYPES, BYTES = ("image/svg+xml", "image/png"), "application/octet-stream"

_DESCRIPTION = (
    "Optimize a black box over HTTP. Submit a named benchmark, or a problem whose points you "
    "evaluate; read the result and the convergence trace by job id."
)
_EXAMPLES: dict[str, Document] = {
    "submission": {
        "benchmark": {"problem": {"benchmark": "rastrigin", "dimensions": 30}, "variant": "dpso"},
        "front": {"problem": {"benchmark": "kur"}, "variant": "plc_mopso"},
        "callback": {"problem": {"callback": "http://127.0.0.1:9000", "bounds": [[-5, 5]] * 2}},
        "external": {
            "problem": {
                "external": {},
                "variables": [
                    {"name": "rate", "min": 1e-5, "max": 1, "scale": "log"},
                    {"name": "layers", "type": "integer", "min": 1, "max": 12},
                    {"name": "solver", "type": "categorical", "choices": ["cg", "lu"]},
                    {"name": "precondition", "type": "boolean", "when": {"solver": "cg"}},
                ],
            }
        },
    },
    "study": {
        "three variants": {
            "problems": [{"benchmark": "rastrigin", "dimensions": 10, "shift": 0.3}],
            "variants": ["dpso", "random", {"variant": "ldiw", "parameters": {"swarm_size": 40}}],
            "runs": 10,
            "stop": {"max_evaluations": 10_000},
        }
    },
    "resumption": {"longer": {"stop": {"max_evaluations": 300_000}}},
    "ask": {"eight": {"count": 8}},
    "tell": {"two": {"ids": [0, 1], "values": [1.69, None]}},
    "ids": {"one": {"ids": [2]}},
    "release": {"one": {"ids": [2]}, "for good": {"ids": [2], "discard": True}},
    "update": {"a name": {"name": "bracket, second try"}, "more machines": {"parallel": 12}},
    "correction": {"a typo": {"value": 15.7, "note": "It was 157."}, "void": {"excluded": True}},
    "prediction": {"two": {"points": [[0.5, 1.0], [0.0, -2.0]]}},
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A retry with the same key and body returns 200 and the same job or study.",
    "schema": {"type": "string"},
}
_TEXT, _NUMBER = {"type": "string"}, {"type": "integer", "minimum": 1}
_EVENT = {
    "type": "object",
    "required": ["event", "data"],
    "properties": {
        "event": {"enum": ["progress", "done"]},
        "data": _TEXT
        | {"contentMediaType": "application/json", "description": "The job or study."},
    },
}
_MEDIA_SCHEMAS: dict[str, Document] = {
    "text/plain": _TEXT,
    "text/event-stream": _EVENT,
    "image/svg+xml": _TEXT,
    "image/png": _TEXT | {"contentMediaType": "image/png"},
}
_PATH_VARIABLE = re.compile(r"<(?:(int):)?(\w+)>")


@dataclass(frozen=True)
class Operation:
    """A view decorator that authenticates the caller and passes the query as keyword arguments."""

    replies: Mapping[int, type[Schema] | str | None]  # by status: a JSON schema or a media type
    query: Form | None = None
    errors: Sequence[int] = ()
    public: bool = False  # whether the route works without an API key
    body: str | None = None  # the name of the body's form in `JobForms`

    def __call__(self, view: View) -> View:
        @wraps(view)
        def guarded(**path: str | int) -> Response:
            if not self.public:
                auth.authenticate()
            return view(**path, **(read_query(self.query) if self.query else {}))

        vars(guarded)["operation"] = self
        return guarded


def read_query(query: Form, *, ignore_unknown: bool = False) -> Document:
    """Validate the query string. Empty values, which HTML forms send, count as left out."""
    given: Document = {}
    for name, texts in request.args.lists():
        if ignore_unknown and name not in query.fields:
            continue
        if filled := [text for text in texts if text]:
            given[name] = filled if isinstance(query.fields.get(name), fields.List) else filled[-1]
    return query.parse(given)


class _Converter(OpenAPIConverter):
    """Uses each field's own JSON schema, in which `$form` stands for a nested form."""

    def field2property(self, field: Any) -> Document:
        schema = super().field2property(field)
        # Generators would require a field that has a `default`, or send it with every request.
        if (default := schema.pop("default", None)) is not None:
            schema["x-default"] = default
        return self._link(field.json_schema) | schema if isinstance(field, SchemaField) else schema

    def _link(self, node: Any) -> Any:
        if isinstance(node, list):
            return list(map(self._link, node))
        if not isinstance(node, dict):
            return node
        if node.get("type") == "object":  # TypeScript would otherwise allow no member at all
            node = {"additionalProperties": True} | node
        if "$form" in node:
            return self.resolve_nested_schema(node["$form"])  # type: ignore[no-untyped-call]
        return {key: self._link(value) for key, value in node.items()}


class _Plugin(MarshmallowPlugin):
    Converter = _Converter


def openapi_document(app: Flask, forms: JobForms, prefix: str) -> Document:
    spec = APISpec(
        "pso-service",
        version("pso-service"),
        "3.1.0",
        plugins=[_Plugin()],
        info={"description": _DESCRIPTION},
        servers=[{"url": prefix or "/"}],
    )
    spec.components.security_scheme("key", {"type": "http", "scheme": "bearer"})
    for rule in app.url_map.iter_rules():
        view = app.view_functions[rule.endpoint]
        if operation := getattr(view, "operation", None):
            (method,) = (rule.methods or set()) - {"HEAD", "OPTIONS"}
            summary, _, description = (inspect.getdoc(view) or "").partition("\n\n")
            entry = {
                "operationId": view.__name__,
                "tags": [rule.endpoint.partition(".")[0]],
                "summary": summary,
                "description": description,
                **_inputs(operation, rule.rule, forms),
                "responses": _responses(operation),
            }
            spec.path(_PATH_VARIABLE.sub(r"{\2}", rule.rule), operations={method.lower(): entry})
    return spec.to_dict()


def _inputs(operation: Operation, path: str, forms: JobForms) -> Document:
    parameters: list[Document] = [
        {"name": name, "in": "path", "required": True, "schema": dict(_NUMBER if is_int else _TEXT)}
        for is_int, name in _PATH_VARIABLE.findall(path)
    ]
    inputs: Document = {"parameters": parameters}
    if operation.query:
        parameters.append({"in": "query", "schema": operation.query})
    if operation.body in ("submission", "study"):
        parameters.append(dict(_IDEMPOTENCY_KEY))
    if operation.body:
        examples = {name: {"value": body} for name, body in _EXAMPLES[operation.body].items()}
        form = getattr(forms, operation.body)
        content = {"schema": form, "examples": examples}
        required = any(field.required for field in form.fields.values())
        inputs["requestBody"] = {"required": required, "content": {"application/json": content}}
    if not operation.public:
        inputs["security"] = [{}, {"key": []}]  # a key is needed only if the service has some
    return inputs


def _responses(operation: Operation) -> Document:
    responses = {
        status: _response(status, "application/json", schema)
        for status, schema in operation.replies.items()
    }
    if operation.replies.get(200) in IMAGE_TYPES:  # generators know this type, but no image's
        responses[200]["content"][BYTES] = {"schema": _TEXT | {"format": "binary"}}
    if operation.query and "format" in operation.query.fields:
        responses[200]["content"]["text/csv"] = {"schema": _TEXT}
    failures = {403, *operation.errors}
    failures |= set() if operation.public else {401, 503}
    failures |= {422} if operation.query else set()
    failures |= {400, 413, 422} if operation.body else set()
    for status in sorted(failures):
        responses[status] = _response(status, errors.MEDIA_TYPE, replies.Problem)
    return {str(status): response for status, response in responses.items()}


def _response(status: int, media_type: str, schema: type[Schema] | str | None) -> Document:
    response: Document = {"description": HTTPStatus(status).phrase}
    if isinstance(schema, str):
        response["content"] = {schema: {"schema": _MEDIA_SCHEMAS[schema]}}
    elif schema:
        response["content"] = {media_type: {"schema": schema}}
    return response
