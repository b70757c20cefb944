"""Logs go to stderr: readable on a terminal, a JSON object a line otherwise."""

import logging
import os
import re
import sys

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from feeds.errors import InputError

LEVELS = ("debug", "info", "warning", "error")

_URL_PASSWORD = re.compile(r"(://[^/\s:@]{0,256}:)[^/\s]{1,1024}@")


def configure_logging(level: str = "info") -> None:
    """Send structlog's events, the standard library's records and Python's warnings through one renderer."""
    if level.lower() not in LEVELS:
        raise InputError(f'"{level}" is not a log level; use {", ".join(LEVELS)}')
    terminal = sys.stderr.isatty()
    shared: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper("%H:%M:%S" if terminal else "iso", utc=not terminal),
        structlog.processors.format_exc_info,  # As plain text: the richer forms show locals, and so secrets.
        _hide_passwords,
    ]
    renderer: Processor = structlog.processors.JSONRenderer(default=str)
    if terminal:
        renderer = structlog.dev.ConsoleRenderer(
            colors=not os.environ.get("NO_COLOR"), exception_formatter=structlog.dev.plain_traceback, sort_keys=False
        )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.stdlib.add_logger_name, structlog.stdlib.ExtraAdder(), *shared],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, renderer],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    structlog.configure(
        processors=[*shared, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level.lower()),
    )


def _hide_passwords(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    """Libraries quote URLs in their errors, and a proxy's URL may hold a password."""
    for key, value in event.items():
        if isinstance(value, str | Exception):
            event[key] = _URL_PASSWORD.sub(r"\1***@", str(value))
    return event
