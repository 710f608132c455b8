"""Sending a job or a study, and following it to its end."""

import json
import sys
from contextlib import suppress
from threading import Event
from urllib.parse import quote

import click
from tqdm import tqdm

from pso.types import Document
from service.cli.client import Client, UnknownError

_BAR = "{percentage:3.0f}% |{bar}| {elapsed}<{remaining}{postfix}"
_LOOK_SECONDS = 1
_OF_STUDIES = "problems", "variants"


def submit(client: Client, body: bytes) -> Document:
    """The body goes as it was saved, since the service reads all encodings and names all faults."""
    path = "/v1/studies" if _is_study(body) else "/v1/jobs"
    return client.submit(path, body)


def find(client: Client, given: str) -> Document:
    """A job or a study, by its id or by an address that ends in that."""
    if not (given := quote(given.strip().rpartition("/")[2], safe="")):
        raise click.BadParameter("It is empty.", param_hint="ID")
    with suppress(UnknownError):
        return client.send(f"/v1/studies/{given}")
    return client.send(f"/v1/jobs/{given}")


def follow(client: Client, job: Document) -> Document:
    """Outlasts a restart of the service. The bar shows only on a terminal."""
    path, done = f"{job['links']['self']}?wait={_LOOK_SECONDS}", job["progress"]["fraction"]
    with tqdm(
        total=1, initial=done, bar_format=_BAR, disable=None, dynamic_ncols=True, smoothing=0
    ) as bar:
        while True:
            bar.n = job["progress"]["fraction"]
            bar.set_postfix_str(_state(job))
            if job["finished_at"]:
                return job
            job = client.insist(path, None, Event(), lambda text: bar.write(text, sys.stderr))


def _is_study(body: bytes) -> bool:
    try:
        document = json.loads(body.decode(json.detect_encoding(body), "replace"))
    except (ValueError, RecursionError):
        return False
    return isinstance(document, dict) and any(
        document.get(name) is not None for name in _OF_STUDIES
    )


def _state(job: Document) -> str:
    progress = job["progress"]
    if job["status"] == "queued":
        return "queued"
    if "runs" in progress:
        failed = f", {progress['failed']} failed" * bool(progress["failed"])
        return f"{progress['succeeded']} of {progress['runs']} runs{failed}"
    name = "hypervolume" if "hypervolume" in progress else "best_value"
    best = "" if progress[name] is None else f", {name.removesuffix('_value')} {progress[name]:.6g}"
    return f"{progress['evaluations']} evaluations{best}"
