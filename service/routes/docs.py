"""The OpenAPI document and its explorer."""

from flask import Blueprint, Response, current_app
from flask_swagger_ui import get_swaggerui_blueprint

from service.web.context import services
from service.web.openapi import openapi_document
from service.web.responses import json_response

blueprint = Blueprint("docs", __name__)

# Swagger UI calls no other host: its assets are served from here, and its validator badge is off.
explorer: Blueprint = get_swaggerui_blueprint(
    "/docs",
    "/openapi.json",
    config={"app_name": "pso-service", "layout": "BaseLayout", "validatorUrl": None},
)


@blueprint.get("/openapi.json")
def openapi() -> Response:
    return json_response(openapi_document(current_app, services().forms))
