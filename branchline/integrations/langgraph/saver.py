"""LangGraph's checkpointer interface."""

import asyncio
import builtins
import heapq
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import (
    BaseCheckpointSaver,
    ChannelVersions,
    Checkpoint,
    CheckpointMetadata,
    CheckpointTuple,
    DeltaChannelHistory,
)
from langgraph.checkpoint.serde.base import SerializerProtocol
from langgraph.graph.state import CompiledStateGraph

from branchline import AsyncClient, BadInput, Client, NotFound
from branchline.client.interface import blocking
from branchline.client.waiting import per_process
from branchline.domain.errors import quoted
from branchline.domain.json_values import kind_of
from branchline.integrations.langgraph import copying, pruning, reading, storing
from branchline.integrations.langgraph.callers import breakpoints_of_run, calling_graph
from branchline.integrations.langgraph.changes import Put, checkpoint_put, is_live, task_writes
from branchline.integrations.langgraph.codec import Check, Codec
from branchline.integrations.langgraph.injections import Rehearsal, Result
from branchline.integrations.langgraph.names import module_name
from branchline.integrations.langgraph.reading import Found
from branchline.integrations.langgraph.standing import take_by_hand
from branchline.integrations.langgraph.threads import Thread, Threads

_TUPLES_A_HOP = 20


class BranchlineSaver(BaseCheckpointSaver[Any]):
    """Keeps each thread as a workflow, whose key is the thread's id.

        graph = builder.compile(checkpointer=BranchlineSaver(client))

    Either kind of client serves both sync and async graphs. The client stays yours to close.
    """

    _claims_by_hand = True
    _check: Check | None = None

    def __init__(
        self, client: Client | AsyncClient, *, serde: SerializerProtocol | None = None
    ) -> None:
        if not isinstance(client, Client | AsyncClient):
            raise BadInput(
                f"Expected a client, got {kind_of(client)}. Open one with branchline.connect(), "
                "or await branchline.connect_async().",
                field="client",
            )
        super().__init__(serde=serde)
        self.client = client
        self._threads = per_process(partial(Threads, client))
        self._last_codec = Codec(self.serde, self._check)

    @property
    def _codec(self) -> Codec:
        if self._last_codec.serde is not self.serde:  # `with_allowlist` gives a copy another
            self._last_codec = Codec(self.serde, self._check)
        return self._last_codec

    def get_next_version(self, current: Any, channel: None) -> Any:
        return reading.next_version(current)

    def get_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        thread = self._entered(config)
        if (read := self._read(thread, config)) is None:
            return None
        found, saved = read
        if rehearsal := self._rehearsal(thread, found, config):
            for result in rehearsal.results(self._outputs(thread, found)):
                if _add(result, saved, config):
                    self.put_writes(_at(saved, config), result.writes, result.task_id, result.path)
        return saved

    async def aget_tuple(self, config: RunnableConfig) -> CheckpointTuple | None:
        thread = self._entered(config)
        if (read := await asyncio.to_thread(self._read, thread, config)) is None:
            return None
        found, saved = read
        if rehearsal := self._rehearsal(thread, found, config):
            for result in await rehearsal.aresults(self._outputs(thread, found)):
                if _add(result, saved, config):
                    at = _at(saved, config)
                    await self.aput_writes(at, result.writes, result.task_id, result.path)
        return saved

    def list(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> Iterator[CheckpointTuple]:
        given = (config or {}).get("configurable") or {}
        threads = (
            [self._thread(config)] if config and "thread_id" in given else self._every_thread()
        )
        before_id = before["configurable"].get("checkpoint_id") if before else None
        where = given.get("checkpoint_ns"), given.get("checkpoint_id") or None, before_id or None
        each = [reading.listed(thread, self._codec, *where, filter) for thread in threads]
        merged = heapq.merge(*each, key=lambda saved: saved.checkpoint["id"], reverse=True)
        yield from islice(merged, None if limit is None else max(limit, 0))

    async def alist(
        self,
        config: RunnableConfig | None,
        *,
        filter: dict[str, Any] | None = None,
        before: RunnableConfig | None = None,
        limit: int | None = None,
    ) -> AsyncIterator[CheckpointTuple]:
        tuples = self.list(config, filter=filter, before=before, limit=limit)
        while some := await asyncio.to_thread(lambda: [*islice(tuples, _TUPLES_A_HOP)]):
            for saved in some:
                yield saved

    def put(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        thread = self._thread(config)
        thread.save(put := self._put(thread, config, checkpoint, metadata, new_versions))
        return reading.config_of(thread.id, put.key)

    async def aput(
        self,
        config: RunnableConfig,
        checkpoint: Checkpoint,
        metadata: CheckpointMetadata,
        new_versions: ChannelVersions,
    ) -> RunnableConfig:
        thread = self._thread(config)
        await thread.asave(put := self._put(thread, config, checkpoint, metadata, new_versions))
        return reading.config_of(thread.id, put.key)

    def put_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        thread = self._thread(config)
        change = task_writes(config, writes, task_id, task_path, self._codec, thread.memo)
        thread.save(change, may_linger=not config.get("max_concurrency"))

    async def aput_writes(
        self,
        config: RunnableConfig,
        writes: Sequence[tuple[str, Any]],
        task_id: str,
        task_path: str = "",
    ) -> None:
        thread = self._thread(config)
        change = task_writes(config, writes, task_id, task_path, self._codec, thread.memo)
        await thread.asave(change, may_linger=not config.get("max_concurrency"))

    def get_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        return reading.delta_history(self._thread(config), self._codec, config, channels)

    async def aget_delta_channel_history(
        self, *, config: RunnableConfig, channels: Sequence[str]
    ) -> Mapping[str, DeltaChannelHistory]:
        read = self.get_delta_channel_history
        return await asyncio.to_thread(read, config=config, channels=channels)

    def delete_thread(self, thread_id: str) -> None:
        thread = self._threads().named(thread_id)
        with thread.lock:
            thread.forget()
            if workflow := storing.thread_workflow(thread.client, thread.id):
                with suppress(NotFound):
                    thread.client.delete_workflow(workflow)

    async def adelete_thread(self, thread_id: str) -> None:
        await asyncio.to_thread(self.delete_thread, thread_id)

    def copy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        client = blocking(self.client)
        if source := storing.thread_workflow(client, str(source_thread_id)):
            copying.copy_thread(client, source, str(target_thread_id))

    async def acopy_thread(self, source_thread_id: str, target_thread_id: str) -> None:
        await asyncio.to_thread(self.copy_thread, source_thread_id, target_thread_id)

    def delete_for_runs(self, run_ids: Sequence[str]) -> None:
        doomed = {*_names(run_ids, "run_ids")}
        for thread in self._every_thread() if doomed else ():
            pruning.keep_only(thread, partial(pruning.outside_runs, doomed))

    async def adelete_for_runs(self, run_ids: Sequence[str]) -> None:
        await asyncio.to_thread(self.delete_for_runs, run_ids)

    def prune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        if strategy not in ("keep_latest", "delete"):
            raise BadInput(f"{quoted(strategy)} is not keep_latest or delete.", field="strategy")
        for thread_id in _names(thread_ids, "thread_ids"):
            if strategy == "delete":
                self.delete_thread(thread_id)
            else:
                pruning.keep_only(self._threads().named(thread_id), pruning.latest_ones)

    async def aprune(self, thread_ids: Sequence[str], *, strategy: str = "keep_latest") -> None:
        await asyncio.to_thread(self.prune, thread_ids, strategy=strategy)

    def _thread(self, config: RunnableConfig) -> Thread:
        if (thread_id := (config.get("configurable") or {}).get("thread_id")) in (None, ""):
            example = '{"configurable": {"thread_id": "1"}}'
            raise BadInput(f"The config names no thread. Give one: {example}.", field="thread_id")
        return self._threads().named(thread_id)

    def _entered(self, config: RunnableConfig) -> Thread:
        thread = self._thread(config)
        if is_live(config) and (found := breakpoints_of_run()) is not None:
            thread.visits.breakpoints[
                module_name(config["configurable"].get("checkpoint_ns") or "")
            ] = found
        return thread

    def _every_thread(self) -> Iterator[Thread]:
        client = blocking(self.client)
        for workflow in client.workflows():
            with suppress(NotFound):
                if storing.is_thread(client, workflow):
                    yield self._threads().named(workflow.key)

    def _put(self, thread: Thread, config: RunnableConfig, *given: Any) -> Put:
        checkpoint, metadata, versions = given
        try:
            return checkpoint_put(config, checkpoint, metadata, versions, self._codec, thread.memo)
        except BaseException:
            thread.outbox.is_running = False
            raise

    def _read(self, thread: Thread, config: RunnableConfig) -> tuple[Found, CheckpointTuple] | None:
        found = reading.find(thread, config)
        if (
            found
            and self._claims_by_hand
            and is_live(config)
            and take_by_hand(thread, found.record)
        ):
            found = reading.find(thread, config)
        return None if found is None else (found, reading.loaded(thread, self._codec, found))

    def _rehearsal(self, thread: Thread, found: Found, config: RunnableConfig) -> Rehearsal | None:
        if not found.injections or not isinstance(graph := calling_graph(), CompiledStateGraph):
            return None
        return Rehearsal(self, partial(reading.loaded, thread, self._codec, found), graph, config)

    def _outputs(self, thread: Thread, found: Found) -> builtins.list[tuple[str, Any]]:
        return [(node, self._codec.load(one, thread.memo, node)) for node, one in found.injections]


def _add(result: Result, saved: CheckpointTuple, config: RunnableConfig) -> bool:
    """Returns whether a run is about to build on it, so that it must be recorded."""
    assert saved.pending_writes is not None
    saved.pending_writes.extend((result.task_id, *write) for write in result.writes)
    return is_live(config)


def _at(saved: CheckpointTuple, config: RunnableConfig) -> RunnableConfig:
    return {"configurable": {**config["configurable"], **saved.config["configurable"]}}


def _names(given: Sequence[object], field: str) -> list[str]:
    if isinstance(given, str):
        raise BadInput("Expected a list of ids, got text. Put one id in a list.", field=field)
    return [*map(str, given)]
