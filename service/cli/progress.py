"""Follows a job with a progress bar, which only a terminal shows."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event
from time import monotonic
from typing import Self

from click import ClickException
from tqdm import tqdm

from pso.types import Document
from service.cli.client import Client, path_of

_POLL_SECONDS = 1
_BAR = "{percentage:3.0f}% |{bar}| {elapsed}<{remaining}{postfix}"

warn = partial(tqdm.write, file=sys.stderr)  # above the bar, if there is one


class ProgressBar:
    def __init__(self, job: Document) -> None:
        self._path, done = path_of(job), job["progress"]["fraction"]
        self._bar = tqdm(
            total=1, initial=done, bar_format=_BAR, disable=None, dynamic_ncols=True, smoothing=0
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def show(self, job: Document) -> None:
        self._bar.n = job["progress"]["fraction"]
        self._bar.set_postfix_str(_progress_text(job))

    def poller(self, client: Client) -> Callable[[], None]:
        """Return a function that may be called often, and reads the job at most once a second."""
        due = 0.0

        def poll() -> None:
            nonlocal due
            if not self._bar.disable and monotonic() >= due:
                due = monotonic() + _POLL_SECONDS
                with suppress(ClickException):  # the caller's own requests report an outage
                    self.show(client.send(self._path))

        return poll


def follow(client: Client, job: Document) -> Document:
    """Poll a job until it ends, even across restarts."""
    path = f"{path_of(job)}?wait={_POLL_SECONDS}"
    with ProgressBar(job) as bar:
        while True:
            bar.show(job)
            if job["finished_at"]:
                return job
            job = client.retry_on_outage(path, None, Event(), warn)


def _progress_text(job: Document) -> str:
    progress = job["progress"]
    if job["status"] == "queued":
        return "queued"
    if "runs" in progress:
        failed = f", {progress['failed']} failed" * bool(progress["failed"])
        return f"{progress['succeeded']} of {progress['runs']} runs{failed}"
    name = "hypervolume" if "hypervolume" in progress else "best_value"
    best = "" if progress[name] is None else f", {name.removesuffix('_value')} {progress[name]:.6g}"
    return f"{progress['evaluations']} evaluations{best}"
