"""Sorting HTTP's failures into those that may pass and those that will not."""

import math
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx2

from branchline.application.catalog.ports import ToolError

_PASSING = {408, 425, 429}
_LASTING = {501, 505}


def refusal(response: httpx2.Response, said: str, *, permanent: bool | None = None) -> ToolError:
    status = response.status_code
    if permanent is None:
        permanent = status in _LASTING or (status < 500 and status not in _PASSING)
    kind = "RateLimited" if status == 429 else "ServiceError" if status >= 500 else "ServiceRefused"
    message = f"The service answered HTTP {status}{f': {said}' if said.strip() else '.'}"
    return ToolError(kind, message, permanent=permanent, retry_after=retry_after(response.headers))


def retry_after(headers: httpx2.Headers) -> float:
    for name, scale in (("retry-after-ms", 1e-3), ("retry-after", 1)):
        with suppress(KeyError, ValueError):
            if math.isfinite(seconds := float(headers[name]) * scale):
                return max(0, seconds)
    with suppress(KeyError, ValueError, OverflowError):
        when = parsedate_to_datetime(headers["retry-after"])
        return max(0, (when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
    return 0


def lost(error: BaseException) -> ToolError:
    """For a connection that could not be made, or that broke. SDKs wrap the guard's own errors."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ToolError):
            return cause
        error = cause if str(cause) else error
        cause = cause.exceptions[0] if isinstance(cause, BaseExceptionGroup) else cause.__cause__
    message = f"The connection failed: {str(error) or type(error).__name__}"
    return ToolError("Unreachable", message, permanent=False)


def bad_input(message: str) -> ToolError:
    return ToolError("InvalidInput", message, permanent=True)
