"""Probes for a load balancer or an orchestrator."""

from flask import Blueprint, Response

from service.context import services
from service.operation import Operation
from service.responses import json_response
from service.schemas import replies

blueprint = Blueprint("health", __name__)


@blueprint.get("/healthz")
@Operation({200: replies.Health}, public=True)
def check_health() -> Response:
    """Check that the process lives"""
    return json_response({"status": "ok"})


@blueprint.get("/readyz")
@Operation({200: replies.Readiness}, errors=[503], public=True)
def check_readiness() -> Response:
    """Check that the store answers, and count the workers"""
    return json_response({"status": "ok", "workers": len(services().backend.roster.alive())})
