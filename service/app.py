"""The Flask factory."""

from collections.abc import Callable

from flask import Flask

from service import access, errors
from service.context import Services
from service.routes import catalogues, docs, health, history, jobs
from service.schemas.submission import submission_form
from service.waiting import WaitingRoom
from worker.jobs.backend import Backend
from worker.jobs.record import Enqueue
from worker.jobs.settings import Settings


def create_app(
    settings: Settings, enqueue: Enqueue, closing: Callable[[], bool] = lambda: False
) -> Flask:
    """`closing` says when the server is shutting down, so that waiting clients are answered."""
    app = Flask("service", static_folder=None)
    app.url_map.strict_slashes = False
    # One byte more than is allowed, so that an endless body is seen to be too long, not cut.
    app.config["MAX_CONTENT_LENGTH"] = settings.max_body_bytes + 1

    backend = Backend(settings)
    waiting = WaitingRoom(backend, closing)
    app.extensions["pso"] = Services(settings, backend, enqueue, waiting, submission_form(settings))

    errors.register(app)
    app.before_request(access.check)
    for routes in (jobs, history, catalogues, health, docs):
        app.register_blueprint(routes.blueprint)
    app.register_blueprint(docs.explorer)
    return app
