"""Follows a job with a progress bar, which only a terminal shows."""

import sys
from functools import partial
from threading import Event
from typing import Self

from tqdm import tqdm

from pso.client import Job
from pso.client.connection import retry_on_outage
from pso.types import Document

POLL_SECONDS = 1
_BAR = "{percentage:3.0f}% |{bar}| {elapsed}<{remaining}{postfix}"

warn = partial(tqdm.write, file=sys.stderr)  # above the bar, if there is one


class ProgressBar:
    def __init__(self, job: Document) -> None:
        done = job["progress"]["fraction"]
        self._bar = tqdm(
            total=1, initial=done, bar_format=_BAR, disable=None, dynamic_ncols=True, smoothing=0
        )
        self.is_shown = not self._bar.disable

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def show(self, job: Document) -> None:
        self._bar.n = job["progress"]["fraction"]
        self._bar.set_postfix_str(_progress_text(job))


def follow(job: Job) -> None:
    """Poll a job until it ends, even across restarts."""
    with ProgressBar(job.document) as bar:
        while True:
            bar.show(job.document)
            if job.document["finished_at"]:
                return
            retry_on_outage(partial(job.refresh, POLL_SECONDS), Event(), warn)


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
