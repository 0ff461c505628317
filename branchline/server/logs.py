"""Logs as one JSON object a line, with no tokens and none of users' data."""

import json
import logging
import sys
import traceback
import warnings
from contextvars import ContextVar
from datetime import UTC, datetime

from jwt.warnings import InsecureKeyLengthWarning

from branchline.domain.history.events import Trace

current_trace: ContextVar[Trace | None] = ContextVar("current_trace", default=None)


class JsonFormatter(logging.Formatter):
    """A record's `fields` (given as `extra`) join its line."""

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().strip(),
        }
        if trace := current_trace.get():
            line |= {"requestId": trace.request_id, "correlationId": trace.correlation_id}
        line |= getattr(record, "fields", {})
        if record.exc_info and record.exc_info[1]:
            line["errors"] = _causes(record.exc_info[1])
        return json.dumps(line)


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    # Below WARNING, libraries log URLs and whole WebSocket frames. The level is for ours alone.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("branchline").setLevel(level.upper())
    logging.captureWarnings(capture=True)
    # Said once at start instead, with the setting's name.
    warnings.simplefilter("ignore", InsecureKeyLengthWarning)


def _causes(error: BaseException | None) -> list[dict[str, object]]:
    """Types and stacks only, because an exception's text often quotes the value at fault."""
    causes: list[dict[str, object]] = []
    while error is not None and len(causes) < 5:
        frames = traceback.extract_tb(error.__traceback__)[-30:]
        causes.append(
            {
                "type": f"{type(error).__module__}.{type(error).__qualname__}",
                "stack": [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames],
            }
        )
        error = error.__cause__
    return causes
