"""The one shape in which errors leave the API."""

import logging
import re
from datetime import UTC, datetime

from graphql import GraphQLError

from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.history.events import Trace

logger = logging.getLogger(__name__)

_LONGEST_MESSAGE = 1000
_BAD_VALUE = re.compile(
    r"(?:Variable '\$|Argument '(?:\w+\.\w+\()?)(\w+)(?::\))?' has invalid value(?: at (\S+):)?"
)


def shaped(error: BaseException, trace: Trace, *, before_execution: bool = False) -> GraphQLError:
    """Give an error its code and details. One that nobody expected is logged and masked."""
    coded = _coded(error, before_execution)
    if coded is None:
        cause = getattr(error, "original_error", None) or error
        logger.error("unexpected error", exc_info=cause)
        coded = BranchlineError(
            f"Something went wrong on the server. Its log has more under {trace.correlation_id}.",
            retry_after=1,
        )
    located = error if isinstance(error, GraphQLError) else GraphQLError("")
    return GraphQLError(
        _printable(str(coded)),
        source=located.source,
        positions=located.positions,
        path=located.path,
        extensions={
            "code": coded.code,
            "correlationId": trace.correlation_id,
            "timestamp": datetime.now(UTC).isoformat(),
            "details": {
                "field": coded.field and _printable(coded.field),
                "rule": coded.rule,
                "retryable": coded.retryable,
                "retryAfter": coded.retry_after,
            },
        },
    )


def _coded(error: BaseException, before_execution: bool) -> BranchlineError | None:
    cause = getattr(error, "original_error", None) or error
    if isinstance(cause, BranchlineError):
        return cause
    if not isinstance(error, GraphQLError):
        return None
    if bad_value := _BAD_VALUE.match(error.message):
        name, inner = bad_value.groups()
        return BadInput(error.message, field=_field(name, inner))
    return BadInput(error.message) if before_execution and error.path is None else None


def _field(name: str, inner: str | None) -> str:
    """Fields of a mutation's input are named from inside it, as the use cases name them."""
    return inner[1:] if inner and inner.startswith(".") else name + (inner or "")


def _printable(text: str) -> str:
    # A message may quote a lone surrogate, which no reply can carry.
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= _LONGEST_MESSAGE else f"{text[:_LONGEST_MESSAGE]}…"
