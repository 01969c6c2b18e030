"""Logs as one JSON object a line, on standard error."""

import json
import logging
import sys
import traceback
from datetime import UTC, datetime

_logger = logging.getLogger("cva")


def log(event: str, *, level: int = logging.INFO, error: BaseException | None = None, **fields: object) -> None:
    """Fields are ids, counts and times. Nothing from a request's body, and no key, may be passed."""
    _logger.log(level, event, exc_info=error, extra={"fields": fields})


def stack_of(error: BaseException) -> list[str]:
    return [f"{at.filename}:{at.lineno} {at.name}" for at in traceback.extract_tb(error.__traceback__)]


class JsonFormatter(logging.Formatter):
    """Of an exception it gives the type and the stack, never the message, which may quote trade data."""

    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "event": record.getMessage(),
        }
        entry |= {name: value for name, value in getattr(record, "fields", {}).items() if value is not None}
        if record.exc_info and (error := record.exc_info[1]):
            entry["exception"] = type(error).__name__
            entry["stack"] = stack_of(error)
        return json.dumps(entry, default=str)


def configure_logs(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    # Libraries stay at warnings: below that, some of them print the arguments of what they run.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())
