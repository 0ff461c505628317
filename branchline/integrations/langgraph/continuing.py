"""The handler of a background run: it claims a thread's branch, and invokes the graph on it."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import BaseCheckpointSaver
from langgraph.types import StateSnapshot

from branchline import (
    BadInput,
    Conflict,
    EventType,
    NotFound,
    Status,
    Timeout,
    Unavailable,
    current_call,
)
from branchline.application.execution.handler_errors import failure_from
from branchline.bootstrap import Services
from branchline.client.embedded import EmbeddedClient
from branchline.domain.execution.module_endings import described
from branchline.domain.json_values import Json
from branchline.integrations.langgraph.matching import GRAPH_ID, Registered, fitting
from branchline.integrations.langgraph.pinned import PinnedClient, Stopped
from branchline.integrations.langgraph.saver import BranchlineSaver
from branchline.integrations.langgraph.standing import (
    SECONDS_BETWEEN_LOOKS,
    Standing,
    claim,
    is_held,
    newest_first,
    own_event,
    standing,
    top_checkpoint,
)

_SECONDS_BETWEEN_CHECKS = 0.25


def handler_for(graphs: Mapping[str, Registered], handler: str) -> Callable[..., Any]:
    def carry_on(**given: Any) -> None:
        _Continuation(graphs, handler, given["branchId"], given["sequence"]).run()

    async def carry_on_async(**given: Any) -> None:
        await _Continuation(graphs, handler, given["branchId"], given["sequence"]).arun()

    # An app lets a handler be replaced only by one of the same name.
    carry_on_async.__qualname__ = carry_on.__qualname__
    return carry_on_async if graphs[handler].is_async else carry_on


class _EngineSaver(BranchlineSaver):
    _claims_by_hand = False

    def __init__(self, client: PinnedClient, registered: Registered) -> None:
        own, self._check = registered.graph.checkpointer, registered.allowlist.check
        super().__init__(client, serde=own.serde if isinstance(own, BaseCheckpointSaver) else None)


class _Continuation:
    def __init__(
        self, graphs: Mapping[str, Registered], handler: str, branch_id: str, request: int
    ) -> None:
        self._graphs, self._registered = graphs, graphs[handler]
        self._branch_id, self._request = branch_id, request
        self._call = current_call()
        self._services: Services = self._call._services
        self._claim = 0

    def run(self) -> None:
        with suppress(Stopped):
            self._take()
            try:
                self._prepare()
                self._graph.invoke(None, self._config, **self._options)
                state = self._graph.get_state(self._config) if self._is_open() else None
            except (Exception, SystemExit) as error:
                self._fail(error)
            else:
                self._finish(state)

    async def arun(self) -> None:
        with suppress(Stopped):
            await asyncio.to_thread(self._take)
            try:
                await asyncio.to_thread(self._prepare)
                await self._invoke_until_stopped()
                is_open = await asyncio.to_thread(self._is_open)
                state = await self._graph.aget_state(self._config) if is_open else None
            except Exception as error:
                await asyncio.to_thread(self._fail, error)
            else:
                await asyncio.to_thread(self._finish, state)

    async def _invoke_until_stopped(self) -> None:
        running = asyncio.ensure_future(self._graph.ainvoke(None, self._config, **self._options))
        try:
            while not (await asyncio.wait([running], timeout=_SECONDS_BETWEEN_CHECKS))[0]:
                with suppress(Unavailable, Timeout):
                    await asyncio.to_thread(self._pinned.check)
        finally:
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)
        if running.cancelled():
            raise RuntimeError("A node was cancelled.")
        running.result()

    def _take(self) -> None:
        """Each attempt claims anew, which stops an earlier one that is still at work."""
        owner_id = self._services.history.repository.owner_of(self._call.workflow_id)
        self._client = client = EmbeddedClient(self._services, owner_id or "")
        with _unless_deleted():
            while not self._claim:
                found = standing(client, self._branch_id)
                if self._call.cancelled or not self._is_due(found):
                    raise Stopped
                if found.holder != self._call.workflow_id and is_held(client, found):
                    time.sleep(SECONDS_BETWEEN_LOOKS)
                else:
                    self._claim = claim(client, found, self._call.workflow_id) or 0
            self._branch, self._thread = found.branch, client.workflow(found.branch.workflow_id)
        self._pinned = PinnedClient(self._services, self._thread, self._branch_id, self._claim)

    def _is_due(self, found: Standing) -> bool:
        if found.holder == self._call.workflow_id:
            return not (found.has_rested or found.is_waiting)
        return found.request == self._request

    def _prepare(self) -> None:
        registered, thread = self._registered, self._thread
        if len(found := fitting(self._client, self._branch, [*self._graphs.values()])) > 1:
            raise BadInput(
                f"The thread fits several graphs: {', '.join(one.handler for one in found)}. "
                f'Fork it with the metadata {{"{GRAPH_ID}": NAME}}, or invoke the right one.'
            )
        if not any(map(top_checkpoint, newest_first(self._client, self._branch))):
            raise BadInput("The branch has no checkpoint to go on from. Fork after the input.")
        saver = _EngineSaver(self._pinned, registered)
        self._graph = registered.graph.copy({"checkpointer": saver})
        context, config = (
            given(thread) if callable(given) else given
            for given in (registered.context, registered.config or {})
        )
        configurable = {**config.get("configurable", {}), "thread_id": self._pinned.thread_id}
        self._config: RunnableConfig = {**config, "configurable": configurable}  # type: ignore[typeddict-item]
        # Each step is stored before the next begins, so that a kill repeats no finished node.
        self._options: dict[str, Any] = {"context": context, "durability": "sync"}

    def _is_open(self) -> bool:
        return self._client.branch(self._branch_id).status is Status.PROCESSING

    def _finish(self, state: StateSnapshot | None) -> None:
        """The saver cannot always tell, as of a run that had nothing left to do."""
        if state is not None:
            self._end(EventType.WORKFLOW_PAUSED if state.next else EventType.WORKFLOW_COMPLETED)

    def _fail(self, error: BaseException) -> None:
        if isinstance(error, Stopped) or (
            isinstance(error, Unavailable | Timeout) and error.retryable
        ):
            raise error
        why, now = failure_from(error, handler_for), self._services.history.clock()
        self._end(
            EventType.WORKFLOW_FAILED, {"error": described(self._thread.id, None, why, None, now)}
        )

    def _end(self, kind: EventType, data: dict[str, Json] | None = None) -> None:
        with _unless_deleted():
            while True:
                found = standing(self._client, self._branch_id)
                # An answer can come, and be taken up, before the run that asked has ended.
                if found.is_waiting or (found.has_rested and data is None):
                    return
                with suppress(Conflict):
                    head = found.branch.head_sequence
                    self._pinned.record(
                        self._branch_id, own_event(kind, data), expected_sequence=head
                    )
                    return


@contextmanager
def _unless_deleted() -> Iterator[None]:
    try:
        yield
    except NotFound:
        raise Stopped from None
