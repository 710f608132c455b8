"""Health checks for a load balancer or an orchestrator."""

from flask import Blueprint, Response

from service.schemas import replies
from service.web.context import services
from service.web.errors import try_later
from service.web.openapi import Operation
from service.web.responses import json_response

blueprint = Blueprint("health", __name__)


@blueprint.get("/healthz")
@Operation({200: replies.Health}, public=True)
def check_health() -> Response:
    """Check that the API process is alive"""
    return json_response({"status": "ok"})


@blueprint.get("/readyz")
@Operation({200: replies.Readiness}, errors=[503], public=True)
def check_readiness() -> Response:
    """Check that the store takes writes, and count the workers"""
    backend = services().backend
    # The store may have been down when the service started, or have been configured anew since.
    if fault := backend.health.unsafe_configuration():
        raise try_later(503, "store_unavailable", f"The job store cannot be used. {fault}", 30)
    backend.health.check_writable()
    return json_response({"status": "ok", "workers": len(backend.workers.alive())})
