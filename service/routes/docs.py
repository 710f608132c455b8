"""The OpenAPI document and its explorer."""

from flask import Blueprint, Response, current_app
from flask_swagger_ui import get_swaggerui_blueprint

from service.context import services
from service.openapi import describe
from service.responses import json_response

blueprint = Blueprint("docs", __name__)

# Its assets are served from here, and its badge, which would call another host, is off.
explorer: Blueprint = get_swaggerui_blueprint(
    "/docs",
    "/openapi.json",
    config={"app_name": "pso-service", "layout": "BaseLayout", "validatorUrl": None},
)


@blueprint.get("/openapi.json")
def openapi() -> Response:
    return json_response(describe(current_app, services().forms))
