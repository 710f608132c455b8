"""One line per event on standard error: JSON, or text on a terminal."""

import logging
import sys

import structlog
from structlog.typing import Processor

# Only these, since libraries attach whole requests to their records.
_FIELDS = ("engine", "job_id", "owner", "status", "stop_reason", "evaluations", "crashes", "error")


def configure(log_format: str | None) -> None:
    """Modules use the standard `logging`; `extra` and the bound job id become fields."""
    as_text = log_format == "text" if log_format else sys.stderr.isatty()
    render: Processor = (
        structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            event_key="message",
            # Other formatters print a frame's variables, which may hold secrets.
            exception_formatter=structlog.dev.plain_traceback,
        )
        if as_text
        else structlog.processors.JSONRenderer()
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[
                structlog.processors.TimeStamper("iso"),
                structlog.stdlib.add_log_level,
                structlog.contextvars.merge_contextvars,
                structlog.stdlib.ExtraAdder(_FIELDS),
                structlog.processors.format_exc_info,
                structlog.processors.EventRenamer("message"),
                *([] if as_text else [structlog.stdlib.add_logger_name]),
            ],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
        )
    )
    logging.basicConfig(handlers=[handler])
    logging.captureWarnings(True)
    for package in ("service", "worker"):
        logging.getLogger(package).setLevel(logging.INFO)
