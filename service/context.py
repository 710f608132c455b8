"""What a route may use, as the factory wired it."""

from dataclasses import dataclass

from flask import current_app

from service.schemas.submission import JobForms
from service.waiting import WaitingRoom
from worker.jobs.backend import Backend
from worker.jobs.record import Enqueue
from worker.jobs.settings import Settings


@dataclass(frozen=True)
class Services:
    settings: Settings
    backend: Backend
    enqueue: Enqueue
    waiting: WaitingRoom
    forms: JobForms


def services() -> Services:
    wired: Services = current_app.extensions["pso"]
    return wired
