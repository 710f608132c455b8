"""Runs `pso-service run` and `evaluate` in a folder, against a service."""

import json
import os
import subprocess
from pathlib import Path

from pso.client import Client
from tests.support.jobs import strict_json
from tests.support.stack import COMMAND

JOB = {
    "problem": {"variables": [{"name": "x", "min": 0, "max": 1}]},
    "variant": "random",
    "stop": {"max_evaluations": 8},
    "seed": 0,
}


class Shell:
    def __init__(self, service, folder):
        self.client, self.folder = Client(service.url), folder

    def write(self, name, text, mode=0o644):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(mode)

    def start(self, *arguments, prefix=(), stdout=subprocess.PIPE, **environment):
        return subprocess.Popen(
            [*prefix, COMMAND, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PSO_URL": self.client.connection.url} | environment,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
        )

    def start_run(self, *arguments, job=JOB, **options):
        self.write("job.json", json.dumps(job))
        return self.start("run", "job.json", *arguments, **options)

    def run(self, *arguments, **options):
        with self.start_run(*arguments, **options) as process:
            printed = process.communicate(timeout=150)
        return subprocess.CompletedProcess(arguments, process.returncode, *printed)

    def solve(self, *arguments, **options):
        """Run a job that must succeed, and return it."""
        done = self.run(*arguments, **options)
        assert done.returncode == 0, done.stderr
        return self.client.job(strict_json(done.stdout)["id"])

    def newest(self):
        return self.client.jobs(limit=1)[0]

    def pending(self, job):
        return self.client.connection.get(job.document["links"]["pending"])["rows"]

    def run_folders(self, job, workdir="pso-runs"):
        return {path.name for path in Path(self.folder, workdir, job.id).glob("*")}


def budget(evaluations, **fields):
    return JOB | {"stop": {"max_evaluations": evaluations}} | fields
