"""How the templates write figures and times. They escape the results like any other text."""

from collections.abc import Iterable
from datetime import UTC, datetime
from time import time
from typing import Any

import orjson

from service.titles import counted, problem_title, subject
from worker.jobs.documents import job_path
from worker.jobs.record import Job

_NOTHING = "–"
_UNITS = ("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)


def figure(number: float | None, digits: int = 4) -> str:
    if number is None:
        return _NOTHING
    return (
        f"{number:,}"
        if isinstance(number, int)
        else f"{number:,.{max(digits, _whole_digits(number))}g}"
    )


def telling_digits(numbers: Iterable[float | None]) -> int:
    """Enough to tell them apart, short of their last bits."""
    distinct = {float(f"{number:.12g}") for number in numbers if number is not None}
    return next(d for d in range(4, 13) if len({figure(x, d) for x in distinct}) == len(distinct))


def percent(share: float | None) -> str:
    """Rounded down, so that 100% means all."""
    return _NOTHING if share is None else f"{int(100 * share + 1e-9)}%"


def literal(value: Any, *, indent: bool = False) -> str:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 if indent else 0).decode()


def moment(milliseconds: int) -> str:
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"


def ago(milliseconds: int) -> str:
    seconds = time() - milliseconds / 1000
    return "just now" if seconds < 10 else f"{_span(seconds, 1)} ago"


def duration(job: Job) -> str:
    if not job.started_at:
        return _NOTHING
    seconds = max(((job.finished_at or 1000 * time()) - job.started_at) / 1000, 0)
    return f"{seconds:.2g} s" if seconds < 10 else _span(seconds, 2)


def page_path(job: Job) -> str:
    return job_path(job).removeprefix("/v1")


def _whole_digits(number: float) -> int:
    """So that 12569.5 does not become 1.257e+04."""
    return len(f"{abs(number):.0f}") if abs(number) < 1e7 else 0


def _span(seconds: float, parts: int) -> str:
    words: list[str] = []
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        if count or words:
            words.append(f"{count:.0f} {unit}")
    return " ".join(words[:parts])


FILTERS = (
    figure,
    telling_digits,
    percent,
    literal,
    moment,
    ago,
    duration,
    subject,
    page_path,
    job_path,
    problem_title,
    counted,
)
