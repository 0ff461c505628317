"""Following a branch's events, and a workflow's changes, as they are committed."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from functools import partial
from typing import TypeVar

from branchline.application.caller import Caller, Scope
from branchline.application.feed import Feed
from branchline.application.history.lineages import Lineages
from branchline.application.history.queries import Queries
from branchline.domain.errors import BranchlineError
from branchline.domain.history.events import Event
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id

T = TypeVar("T")

# All that a subscriber holds in memory, however far behind it is.
_EVENTS_A_READ = 32


class Subscriptions:
    def __init__(self, feed: Feed, queries: Queries, lineages: Lineages) -> None:
        self._feed = feed
        self._queries = queries
        self._lineages = lineages

    async def events(
        self, caller: Caller, branch_id: str, after_sequence: int | None
    ) -> AsyncGenerator[Event]:
        caller.require(Scope.READ)
        branch = await asyncio.to_thread(self._queries.branch, caller, branch_id, "branchId")
        seen = branch.sequence_or_head(after_sequence or 0, "afterSequence")

        def read(seen: int) -> list[Event]:
            last = min(self._queries.branch(caller, branch.id).head, seen + _EVENTS_A_READ)
            return self._lineages.between(branch.origin, seen + 1, last)

        async with self._feed.watch(branch.id) as changed:
            while True:
                changed.clear()
                events = await _patiently(partial(read, seen))
                for event in events:
                    yield event
                seen += len(events)
                if len(events) < _EVENTS_A_READ:
                    await changed.wait()

    async def workflow_changes(
        self, caller: Caller, workflow_id: str, initial: bool
    ) -> AsyncGenerator[Workflow]:
        caller.require(Scope.READ)
        read = partial(self._queries.workflow, caller, workflow_id)
        async with self._feed.watch(parse_id(IdKind.WORKFLOW, workflow_id, "id")) as changed:
            workflow = await asyncio.to_thread(read)
            if initial:
                yield workflow
            while True:
                await changed.wait()
                changed.clear()
                yield await _patiently(read)


async def _patiently(read: Callable[[], T]) -> T:
    """Read, waiting out any outage of the store: a subscription outlives one."""
    while True:
        try:
            return await asyncio.to_thread(read)
        except BranchlineError as error:
            if not error.retryable:
                raise
            await asyncio.sleep(error.retry_after or 1)
