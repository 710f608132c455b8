"""The Flask factory."""

from collections.abc import Callable

from flask import Flask, request
from structlog.contextvars import bind_contextvars, clear_contextvars

from service import access, errors
from service.context import Services
from service.pages import views
from service.routes import (
    catalogues,
    docs,
    events,
    external,
    health,
    history,
    jobs,
    metrics,
    plots,
    studies,
)
from service.schemas.submission import job_forms
from service.waiting import WaitingRoom
from worker.jobs.backend import Backend
from worker.jobs.record import Enqueue
from worker.jobs.settings import Settings

# A store that hangs, rather than refusing, must not keep clients waiting for their 503.
STORE_TIMEOUT_SECONDS = 2


def create_app(
    settings: Settings, enqueue: Enqueue, closing: Callable[[], bool] = lambda: False
) -> Flask:
    """`closing` says when the server is shutting down, so that waiting clients are answered."""
    app = Flask("service", static_folder=None)
    app.url_map.strict_slashes = False
    # One byte more than is allowed, so that an endless body is seen to be too long, not cut.
    app.config["MAX_CONTENT_LENGTH"] = settings.max_body_bytes + 1

    backend = Backend(settings, STORE_TIMEOUT_SECONDS)
    waiting = WaitingRoom(backend, closing)
    app.extensions["pso"] = Services(settings, backend, enqueue, waiting, job_forms(settings))

    errors.register(app)
    app.before_request(_name_job_in_logs)
    app.before_request(access.check)
    for routes in (
        jobs,
        external,
        history,
        studies,
        events,
        plots,
        catalogues,
        health,
        metrics,
        docs,
    ):
        app.register_blueprint(routes.blueprint)
    app.register_blueprint(docs.explorer)
    app.register_blueprint(views.blueprint)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    return app


def _name_job_in_logs() -> None:
    clear_contextvars()  # a thread serves one request after another
    bind_contextvars(**request.view_args or {})
