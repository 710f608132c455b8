"""The routes' dependencies, which `create_app` builds and stores on the app."""

from typing import NamedTuple, cast

from flask import current_app

from service.analysis.helper import Helper
from service.schemas.submission import JobForms
from service.web.long_poll import LongPoller
from worker.jobs.model import Enqueue
from worker.settings import Settings
from worker.store.backend import Backend


class Services(NamedTuple):
    settings: Settings
    backend: Backend
    enqueue: Enqueue
    long_poller: LongPoller
    forms: JobForms
    helper: Helper


def services() -> Services:
    return cast(Services, current_app.extensions["pso"])
