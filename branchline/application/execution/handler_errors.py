"""From an exception that a handler raised to the failure that is stored."""

import math
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from traceback import FrameSummary, StackSummary, TracebackException, extract_stack
from types import FrameType
from typing import Any

from branchline.application.execution.handlers import underlying
from branchline.application.functions.exceptions import PermanentError
from branchline.domain.execution.evaluation import Failure
from branchline.domain.json_values import Json

_LONGEST_TRACEBACK = 16_000
_LONGEST_PARAGRAPH = 1000
_MOST_CAUSES = 100
_ERRORS_NAMED = 3
_HEADING = "(most recent call last):\n"
_OURS = Path(__file__).parents[2]
_LIBRARIES = {Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")}


def failure_from(error: BaseException, handler: Callable[..., Any] | None) -> Failure:
    """Give the handler if it is a user's, and its traceback is kept."""
    members = list(_members(error))
    if len(members) == 1:
        kind, message = _named(members[0])
    else:
        named = dict.fromkeys(": ".join(dict.fromkeys(_named(one))) for one in members)
        shown = [*list(named)[:_ERRORS_NAMED], *["…"] * (len(named) > _ERRORS_NAMED)]
        kind, message = type(error).__name__, f"{len(members)} errors: {'; '.join(shown)}"
    why = Failure(
        kind,
        message,
        permanent=any(isinstance(one, PermanentError) for one in members),
        retry_after=max(_seconds_asked(cause) for one in members for cause in _causes(one)),
    )
    if handler is not None:
        with suppress(Exception):  # an exception's own methods may fail
            why.details["traceback"] = _traceback(error, _home_of(handler))
    return why


def recorded_failure(error: Json) -> Failure:
    """The failure of a recorded error, to be recorded again for whatever it fails in turn."""
    why = Failure(error["type"], error["message"])
    why.details = {key: error[key] for key in ("traceback", "exception") if key in error}
    return why


def retry_after(headers: Mapping[str, str]) -> float:
    """The seconds that a reply's headers ask for."""
    for name, scale in (("retry-after-ms", 1e-3), ("retry-after", 1)):
        with suppress(KeyError, ValueError):
            if math.isfinite(seconds := float(headers[name]) * scale):
                return max(0, seconds)
    with suppress(KeyError, ValueError, OverflowError):
        return _seconds_until(parsedate_to_datetime(headers["retry-after"]))
    return 0


def users_stack(frame: FrameType, handler: Callable[..., Any]) -> str:
    """Where a thread is in the user's own code, as a traceback shows it."""
    home = _home_of(handler)
    frames = [one for one in extract_stack(frame) if _is_users(one, home)]
    return _shortened("".join(StackSummary.from_list(frames).format()), _LONGEST_TRACEBACK)


def _members(error: BaseException) -> Iterator[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        for inner in error.exceptions:
            yield from _members(inner)
    else:
        yield error


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(_MOST_CAUSES):  # a chain can be a circle
        if error is None:
            return
        yield error
        error = error.__cause__


def _named(error: BaseException) -> tuple[str, str]:
    kind, message = type(error).__name__, ""
    with suppress(BaseException):
        message = str(error)
        if isinstance(error, SystemExit) and not isinstance(error.code, str):
            message = f"The handler called sys.exit({message})."
    return kind, message or kind


def _seconds_asked(error: Any) -> float:
    """By the exception, or else by the HTTP reply that it carries, as the SDKs' do."""
    with suppress(Exception):
        asked = error.retry_after
        if isinstance(asked, datetime):
            return _seconds_until(asked)
        seconds = asked.total_seconds() if isinstance(asked, timedelta) else float(asked)
        return seconds if seconds > 0 else 0
    with suppress(Exception):
        return retry_after(getattr(error, "response", error).headers)
    return 0


def _seconds_until(when: datetime) -> float:
    return max(0, (when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


def _traceback(error: BaseException, home: Path | None) -> str:
    """As Python prints it, with only the user's own frames. It never holds their locals."""
    whole = TracebackException.from_exception(error, compact=True)
    parts = [whole]
    for part in parts:
        part.stack = StackSummary.from_list([one for one in part.stack if _is_users(one, home)])
        parts += filter(None, (part.__cause__, part.__context__, *(part.exceptions or ())))
    # With Python's heading, a terminal would seem to show a crash of the command itself.
    paragraphs = (one for one in whole.format() if not one.endswith(_HEADING))
    text = "".join(_shortened(one, _LONGEST_PARAGRAPH) for one in paragraphs)
    return _shortened(text, _LONGEST_TRACEBACK).encode(errors="backslashreplace").decode()


def _home_of(handler: Callable[..., Any]) -> Path | None:
    """Where the handler's package is. An installed app lies among the libraries."""
    module = str(underlying(handler).__module__)
    top = sys.modules.get(module.partition(".")[0])
    place = next(iter(getattr(top, "__path__", ())), None) or getattr(top, "__file__", None)
    return Path(place) if place else None


def _is_users(frame: FrameSummary, home: Path | None) -> bool:
    file = Path(frame.filename)
    if file.is_relative_to(_OURS) or frame.filename.startswith("<frozen "):
        return False
    is_library = "site-packages" in file.parts or any(map(file.is_relative_to, _LIBRARIES))
    return not is_library or (home is not None and file.is_relative_to(home))


def _shortened(text: str, longest: int) -> str:
    half = longest // 2
    return text if len(text) <= longest else f"{text[:half]}…{text[1 - half :]}"
