"""A client of the service, for Python programs and for the `pso-service` commands."""

from pso.client.client import Client
from pso.client.connection import ServiceError
from pso.client.evaluator import EvaluatorError
from pso.client.job import Job

__all__ = ["Client", "EvaluatorError", "Job", "ServiceError"]
