"""Logging to standard error, with one line per event: text on a terminal, and otherwise JSON."""

import logging
import sys

import structlog
from structlog.stdlib import ProcessorFormatter
from structlog.typing import Processor

# Only these `extra` fields are logged, because libraries attach whole requests to their records.
_FIELDS = ("engine", "job_id", "owner", "status", "stop_reason", "evaluations", "crashes", "error")


def configure(log_format: str | None) -> None:
    """Format the standard `logging` records, with `extra` and the bound job id as fields."""
    processors: list[Processor] = [
        structlog.processors.TimeStamper("iso"),
        structlog.stdlib.add_log_level,
        structlog.contextvars.merge_contextvars,
        structlog.stdlib.ExtraAdder(_FIELDS),
        structlog.processors.format_exc_info,
        structlog.processors.EventRenamer("message"),
    ]
    renderer: Processor
    if log_format == "text" or (not log_format and sys.stderr.isatty()):
        renderer = structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            event_key="message",
            # Other formatters print local variables, which may hold secrets.
            exception_formatter=structlog.dev.plain_traceback,
        )
    else:
        processors.append(structlog.stdlib.add_logger_name)
        renderer = structlog.processors.JSONRenderer()
    last_steps = [ProcessorFormatter.remove_processors_meta, renderer]
    handler = logging.StreamHandler()
    handler.setFormatter(ProcessorFormatter(foreign_pre_chain=processors, processors=last_steps))
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    for package in ("service", "worker"):
        logging.getLogger(package).setLevel(logging.INFO)
