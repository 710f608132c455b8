"""The OpenAPI document and its explorer."""

from importlib.resources import files

from flask import Blueprint, Response, current_app, render_template, request

from service.web.context import services
from service.web.openapi import openapi_document
from service.web.responses import json_response

# The package's own page cannot follow a path prefix, so only its copy of Swagger UI is used.
_ASSETS = str(files("flask_swagger_ui") / "dist")

blueprint = Blueprint("docs", __name__, static_folder=_ASSETS, static_url_path="/docs")


@blueprint.get("/openapi.json")
def openapi() -> Response:
    return json_response(openapi_document(current_app, services().forms, request.script_root))


@blueprint.get("/docs/index.html")
@blueprint.get("/docs")
def explorer() -> str:
    return render_template("explorer.html")
