"""The ids and times on a run's messages, the same on every replay, so a task may be given them."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import NAMESPACE_OID, uuid5
from weakref import WeakKeyDictionary

from pydantic_ai import ModelMessage, ModelResponse, RunContext
from pydantic_ai._utils import override_now_utc

from branchline.application.functions.bodies import Body, current_body
from branchline.domain.execution.evaluation import digest
from branchline.integrations.pydantic_ai.shapes import stored

_runs_begun: WeakKeyDictionary[Body, Counter[str]] = WeakKeyDictionary()
_paused_at: ContextVar[list[datetime]] = ContextVar("paused_at")


def run_id(body: Body, agent: str, inputs: Mapping[str, Any]) -> str:
    """By what it was asked and not by its place, as for a call, so that an edit moves no id."""
    asked = [stored(inputs[key]) for key in ("prompt", "message_history_ids", "conversation_id")]
    key = digest([body.workflow_id, agent, *asked])[0]
    begun = _runs_begun.setdefault(body, Counter())
    begun[key] += 1
    return str(uuid5(NAMESPACE_OID, f"{key}:{begun[key]}"))


def run_clock() -> Callable[[], datetime]:
    """It stands still with the function's loop, so `timeout=` is the same timer on a replay."""
    loop = asyncio.get_running_loop()
    zero = datetime.now(UTC) - timedelta(seconds=time.monotonic())
    return lambda: zero + timedelta(seconds=loop.time())


@contextmanager
def stamping() -> Iterator[None]:
    """`run_stream` makes its last message where no hook sees it, so a clock must date that one."""
    paused_at: list[datetime] = []
    token = _paused_at.set(paused_at)
    try:
        with override_now_utc(
            lambda: paused_at[0] if paused_at and current_body() else datetime.now(UTC)
        ):
            yield
    finally:
        paused_at.clear()
        _paused_at.reset(token)


def note_reply(ctx: RunContext[Any], response: ModelResponse, *, is_streamed: bool) -> None:
    stamp([*ctx.messages, response], ctx.run_id)
    if is_streamed and response.state == "complete":
        _paused_at.get([])[:] = [response.timestamp]


def resume_clock() -> None:
    _paused_at.get([]).clear()


def stamp(messages: Sequence[ModelMessage], run_id: str | None) -> None:
    """Date the run's latest requests by the recorded reply that follows them, or else precedes."""
    at = next((at for at in reversed(range(len(messages))) if messages[at].kind == "response"), -1)
    if at < 0 or not isinstance(reply := messages[at], ModelResponse):
        return
    requests, when = messages[at + 1 :], reply.timestamp
    if not requests:
        first = at
        while first and messages[first - 1].kind == "request":
            first -= 1
        requests, when = messages[first:at], reply.request_timestamp or when
    for request in requests:
        for one in (request, *request.parts) if request.run_id == run_id else ():
            if hasattr(one, "timestamp"):
                one.timestamp = when
