"""The Flask application factory."""

from collections.abc import Callable

from flask import Flask, request
from structlog.contextvars import bind_contextvars, clear_contextvars

from service.analysis.helper import Helper
from service.dashboard import pages
from service.routes import (
    analysis,
    catalogues,
    changes,
    corrections,
    docs,
    events,
    export,
    external,
    health,
    jobs,
    metrics,
    plots,
    records,
    studies,
)
from service.schemas.submission import job_forms
from service.web import auth, errors, long_poll, proxy
from service.web.context import Services
from worker.jobs.model import Enqueue
from worker.settings import Settings
from worker.store.backend import Backend

# If the store hangs instead of refusing connections, clients should still get their 503 soon.
STORE_TIMEOUT_SECONDS = 2
_JOB_ROUTES = jobs, changes, external, records, corrections, export, analysis


def create_app(
    settings: Settings,
    enqueue: Enqueue,
    closing: Callable[[], bool] = lambda: False,
    helper_class: type[Helper] = Helper,
) -> Flask:
    """Build the app. Once `closing` returns true, long polls are answered and event streams end."""
    app = Flask("service", static_folder=None)
    app.url_map.strict_slashes = False
    app.config["MAX_CONTENT_LENGTH"] = settings.max_body_bytes

    app.wsgi_app = proxy.behind_proxy(app.wsgi_app, settings)  # type: ignore[method-assign, assignment]

    backend = Backend(settings, STORE_TIMEOUT_SECONDS)
    poller = long_poll.LongPoller(backend, closing)
    forms, helper = job_forms(settings), helper_class(settings, STORE_TIMEOUT_SECONDS)
    app.extensions["pso"] = Services(settings, backend, enqueue, poller, forms, helper)

    app.register_error_handler(Exception, lambda error: errors.to_api_error(error).response())
    app.before_request(long_poll.note_arrival)
    app.before_request(_bind_ids_to_logs)
    app.before_request(auth.check_proxy)
    app.before_request(auth.check_host_and_origin)
    for module in (*_JOB_ROUTES, studies, events, plots, catalogues, health, metrics, docs):
        app.register_blueprint(module.blueprint)
    app.register_blueprint(pages.blueprint)
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True}
    return app


def _bind_ids_to_logs() -> None:
    clear_contextvars()  # threads are reused, so drop the ids of the previous request
    bind_contextvars(**request.view_args or {})
