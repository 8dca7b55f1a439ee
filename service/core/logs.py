"""One JSON object a line, on standard error."""

import json
import logging
import sys
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
key_name: ContextVar[str | None] = ContextVar("key_name", default=None)


class JsonFormatter(logging.Formatter):
    """Writes a record as one line of JSON, with the id of the request that it belongs to and the name of its key."""

    def format(self, record: logging.LogRecord) -> str:
        """Returns the line. A record's extra `fields` become keys of their own."""
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "msg": record.getMessage(),
            "request_id": request_id.get(),
            "key": key_name.get(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # An exception's message may quote a deal, so only its type and place are kept.
            frames = traceback.extract_tb(error.__traceback__)
            line["error"] = type(error).__name__
            line["trace"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
        return json.dumps({name: value for name, value in line.items() if value is not None})


class _StandardError(logging.Handler):
    """Looks the stream up for each line, since a host program may replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except (OSError, ValueError):  # a full disk under the log must not fail the request
            self.handleError(record)


_HANDLER = _StandardError()
_HANDLER.setFormatter(JsonFormatter())


def adopt_server_logs() -> None:
    """Makes uvicorn log JSON, and turns off its access log, which would print whatever is in a URL."""
    for handler in logging.getLogger("uvicorn").handlers:
        handler.setFormatter(JsonFormatter())
    access = logging.getLogger("uvicorn.access")
    access.handlers = []
    access.propagate = False


def start_logging(level: str) -> None:
    """Sends the service's lines from `level` up, and its libraries' warnings, to standard error as JSON."""
    adopt_server_logs()
    logging.captureWarnings(True)
    # Dask gives some of its inner loggers handlers of their own.
    inner = [name for name in list(logging.root.manager.loggerDict) if name.startswith(("distributed.", "tornado."))]
    for name in ("lmm", "asyncio", "py.warnings", "distributed", "tornado", *inner):
        logger = logging.getLogger(name)
        logger.handlers = [_HANDLER]
        logger.propagate = False
        logger.setLevel(level.upper() if name == "lmm" else logging.WARNING)
