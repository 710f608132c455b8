"""Submits and finds the jobs of a service."""

import os
import re
from collections.abc import Mapping
from itertools import islice
from typing import Any
from urllib.parse import quote

from pso.api.keywords import EVALUATOR_FIELDS, job_request
from pso.client.connection import Connection, encode
from pso.client.job import Job
from pso.errors import invalid_request
from pso.schema.protocol import MAX_PAGE_JOBS
from pso.types import Document

DEFAULT_URL = "http://127.0.0.1:8000"


class Client:
    """A service at `url`, which is PSO_URL by default. The default `api_key` is PSO_API_KEY.

    A request that the service finds invalid raises `pso.InvalidRequestError`. Any other failure
    raises `ServiceError`.
    """

    def __init__(self, url: str | None = None, *, api_key: str | None = None) -> None:
        url = url or os.environ.get("PSO_URL") or DEFAULT_URL
        key = os.environ.get("PSO_API_KEY") if api_key is None else api_key
        self.connection = Connection(url, key)

    def __repr__(self) -> str:
        return f"Client({self.connection.url!r})"

    def submit(self, request: Document | None = None, /, **keywords: Any) -> Job:
        """Submit a whole request, or the keywords of `pso.minimize` and of the job's other fields.

        The job is external, unless `benchmark` or `callback` is given.
        """
        if request is None:
            request = job_request(keywords)
        elif keywords or not isinstance(request, Mapping):
            raise TypeError("Give either one request as a dict, or keywords such as bounds=….")
        problem = request.get("problem")
        if isinstance(problem, Mapping) and not any(map(problem.get, EVALUATOR_FIELDS)):
            request = {**request, "problem": {**problem, "external": {}}}
        return Job(self.connection, self.connection.submit("/v1/jobs", encode(request)))

    def job(self, id: str) -> Job:
        """Return a job, given its id or the address of its page."""
        return Job(self.connection, self.connection.get(f"/v1/jobs/{path_segment(id)}"))

    def jobs(
        self,
        *,
        status: str | None = None,
        labels: Mapping[str, str] | None = None,
        name: str | None = None,
        limit: int | None = None,
    ) -> list[Job]:
        """List the jobs with this status, these labels and this in their name, newest first."""
        rows = self.connection.rows(
            "/v1/jobs",
            status=status,
            label=[f"{key}:{value}" for key, value in (labels or {}).items()],
            q=name,
            limit=min(limit or MAX_PAGE_JOBS, MAX_PAGE_JOBS),
        )
        return [Job(self.connection, row) for row in islice(rows, limit)]


def path_segment(id_or_url: str) -> str:
    """Return an id, or the one at the end of a URL, in a form that cannot lead to another route."""
    path = re.split("[?#]", id_or_url.strip())[0].rstrip("/")
    if not (found := path.rpartition("/")[2].strip(".")):
        raise invalid_request("id", "It is empty. Was the job submitted?")
    return quote(found, safe="")
