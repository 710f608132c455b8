"""Jinja filters that format numbers and times. Their results are escaped like any other text."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from time import time
from typing import Any

import orjson
from flask import request

from service.analysis.verdict import noise_remark, output_lines
from service.titles import counted, output_names, problem_title, shortened, subject
from service.web.context import services
from worker.jobs import views
from worker.jobs.model import EXTERNAL, Failure, Job

MISSING = "–"
_UNITS = ("d", 86_400), ("h", 3600), ("min", 60), ("s", 1)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return MISSING
    if isinstance(value, int):
        return f"{value:,}"
    if abs(value) < 1e7:  # keep all digits before the point, so that 12569.5 is not 1.257e+04
        digits = max(digits, len(f"{abs(value):.0f}"))
    return f"{value:,.{digits}g}"


def digits_to_distinguish(values: Iterable[float | None]) -> int:
    """Return how many significant digits tell the values apart, from 4 to 14."""
    distinct = {float(f"{value:.14g}") for value in values if value is not None}
    return next(d for d in range(4, 15) if len({number(x, d) for x in distinct}) == len(distinct))


def percent(fraction: float | None) -> str:
    """Round down, so that 100% is shown only when the fraction is complete."""
    return MISSING if fraction is None else f"{int(100 * fraction + 1e-9)}%"


def to_json(value: Any, *, indent: bool = False) -> str:
    return orjson.dumps(value, option=orjson.OPT_INDENT_2 if indent else 0).decode()


def to_text(value: Any) -> str:
    return value if isinstance(value, str) else to_json(value)


def coordinates(values: Sequence[float]) -> str:
    return f"({'; '.join(number(value, 6) for value in values)})"


def zipped(first: Iterable[Any], second: Iterable[Any]) -> list[tuple[Any, Any]]:
    return list(zip(first, second, strict=False))


def timestamp(milliseconds: int) -> str:
    return f"{datetime.fromtimestamp(milliseconds / 1000, UTC):%Y-%m-%d %H:%M:%S} UTC"


def ago(milliseconds: int) -> str:
    seconds = time() - milliseconds / 1000
    return "just now" if seconds < 10 else f"{_format_seconds(seconds, 1)} ago"


def elapsed(since_milliseconds: int) -> str:
    return _format_seconds(max(time() - since_milliseconds / 1000, 0), 2) or "under 1 s"


def duration(job: Job) -> str:
    if not job.started_at:
        return MISSING
    seconds = services().backend.jobs.seconds_run(job.id)
    return f"{seconds:.2g} s" if seconds < 10 else _format_seconds(seconds, 2)


def is_failing(job: Job) -> bool:
    """Return whether a running job's callback has sent no value since its last failure."""
    failure = Failure.of(job.progress)
    return bool(failure and not failure.recovered and not job.ended and job.kind is not EXTERNAL)


def page_path(job: Job) -> str:
    return f"{request.script_root}/{job.kind.plural}/{job.id}"


def job_path(job: Job) -> str:
    return views.job_path(job, request.script_root)


def expires_at(job: Job) -> int | None:
    return services().settings.retention.expires_at(job)


def _format_seconds(seconds: float, parts: int) -> str:
    words: list[str] = []
    for unit, size in _UNITS:
        count, seconds = divmod(seconds, size)
        if count or words:
            words.append(f"{count:.0f} {unit}")
    return " ".join(words[:parts])


FILTERS = (
    number,
    digits_to_distinguish,
    percent,
    counted,
    to_json,
    to_text,
    coordinates,
    zipped,
    shortened,
    output_names,
    output_lines,
    noise_remark,
    timestamp,
    ago,
    duration,
    is_failing,
    subject,
    problem_title,
    page_path,
    job_path,
    expires_at,
    views.warnings,
)
