"""The Flask app on a real Redis. Tasks collect in a list, so a test decides when jobs run."""

import csv
import io
import json
import re
import time

from jsonschema import Draft202012Validator

from service.app import create_app
from tests.support.evaluator import reply
from tests.support.jobs import TINY, strict_json
from worker.runner import Runner
from worker.store.backend import Backend

_SPECS = {}  # cached by settings, as the document takes longer to build than most tests to run


class Api:
    """A test client that validates every response against the OpenAPI document."""

    def __init__(self, settings):
        self.tasks = []
        self.backend = Backend(settings)
        self.runner = Runner(settings, self.backend, self.tasks.append)
        self.client = create_app(settings, self.tasks.append).test_client()
        if settings not in _SPECS:
            _SPECS[settings] = self.client.get("/openapi.json").data
        self.spec = json.loads(_SPECS[settings])

    def send(self, method, path, **options):
        response = self.client.open(path, method=method, **options)
        if responses := self._documented(method, response.request.path):
            content = responses[str(response.status_code)].get("content")
            if content and response.is_json:
                self.validate(strict_json(response.data), content[response.mimetype]["schema"])
        return response

    def validate(self, document, schema):
        Draft202012Validator({**schema, "components": self.spec["components"]}).validate(document)

    def get(self, path, **options):
        return self.send("GET", path, **options)

    def post(self, request=TINY, path="/v1/jobs", **options):
        return self.send("POST", path, json=request, **options)

    def submit(self, request=TINY):
        response = self.post(request)
        assert response.status_code == 202, response.json
        return response.json

    def work(self):
        """Run one slice."""
        while not self.tasks:
            time.sleep(0.02)
            self.tasks.extend(self.backend.leases.sweep())
        self.runner.handle(self.tasks.pop(0))

    def settle(self):
        """Run the tasks that have been sent, and those that they send."""
        while self.tasks:
            self.work()

    def job(self, job):
        return self.get(job["links"]["self"]).json

    def finish(self, job):
        while (job := self.job(job))["status"] in ("queued", "running"):
            self.work()
        return job

    def solve(self, request=TINY):
        return self.finish(self.submit(request))

    def cancel(self, job):
        return self.send("POST", f"{job['links']['self']}/cancel").json

    def resume(self, job, **changes):
        return self.post(changes, f"{job['links']['self']}/resume")

    def update(self, job, **changes):
        return self.send("PATCH", job["links"]["self"], json=changes)

    def correct(self, job, sequence, **changes):
        return self.send("PATCH", f"{job['links']['self']}/evaluations/{sequence}", json=changes)

    def rows(self, job, part, query=""):
        return self.get(f"{job['links']['self']}/{part}?{query}").json["rows"]

    def table(self, job, part="evaluations", query=""):
        """Return the lines of a CSV, each as a list of cells."""
        text = self.get(f"{job['links']['self']}/{part}?format=csv&{query}").text
        return list(csv.reader(io.StringIO(text)))

    def records(self, job, part="evaluations", query=""):
        """Return the rows of a CSV, each as a dict by heading."""
        header, *rows = self.table(job, part, query)
        return [dict(zip(header, row, strict=True)) for row in rows]

    def ask(self, job, count=1):
        return self.post({"count": count}, job["links"]["ask"]).json

    def tell(self, job, ids, values, **more):
        return self.post({"ids": ids, "values": values, **more}, job["links"]["tell"]).json

    def serve(self, job, objective, count=3):
        """Evaluate an external job to its end, telling each ask's points in reverse order."""
        while (leased := self.ask(job, count))["status"] in ("queued", "running"):
            if leased["ids"]:
                results = list(map(objective, leased["points"]))
                self.tell(job, leased["ids"][::-1], **reply(results[::-1]))
            else:
                self.work()
        return self.job(job)

    def _documented(self, method, path):
        for template, operations in self.spec["paths"].items():
            if re.fullmatch(re.sub(r"{\w+}", "[^/]+", template), path):
                return operations.get(method.lower(), {}).get("responses")
        return None
