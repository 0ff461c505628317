"""What LangGraph hands the saver, with its values as JSON."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import (
    WRITES_IDX_MAP,
    ChannelVersions,
    Checkpoint,
    CheckpointMetadata,
    get_checkpoint_metadata,
)
from langgraph.checkpoint.serde.types import _DeltaSnapshot, _TranscriptRef, _TranscriptWrite

from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.codec import Codec, Memo
from branchline.integrations.langgraph.mirror import Key
from branchline.integrations.langgraph.names import ROOT
from branchline.integrations.langgraph.records import CheckpointRecord, Version, WritesRecord

OWN_PLACE = ("id", "channel_values", "channel_versions", "versions_seen")


@dataclass(eq=False, kw_only=True)
class _Change:
    is_live: bool = False
    """Whether a running graph made it."""
    is_at_exit: bool = False
    """Whether that saves only as it ends, and so saves a subgraph before the graph above."""


@dataclass(eq=False, kw_only=True)
class Put(_Change):
    record: CheckpointRecord
    """With only the values that never go into the state."""
    dumped: dict[str, Json]
    undumped: dict[str, Callable[[], Json]] = field(default_factory=dict)
    """The values that LangGraph holds to be unchanged. They are seldom needed."""
    transcripts: dict[str, tuple[int, list[Json]]] = field(default_factory=dict)
    """How many of the parent's messages each keeps, and those that it adds."""
    due: Collection[str] = ()
    """The nodes that come next."""
    was_tried: bool = False

    @property
    def key(self) -> Key:
        return self.record.ns, self.record.id

    @property
    def channels(self) -> list[str]:
        return [*self.dumped, *self.undumped, *self.transcripts]


@dataclass(eq=False, kw_only=True)
class Writes(_Change):
    record: WritesRecord
    questions: dict[str, dict[str, Json]] = field(default_factory=dict)
    """By an interrupt's id, what its INTERACTION_REQUESTED says."""
    answers: Sequence[str] = ()
    """The interrupt that a `Command(resume=...)` is for."""

    @property
    def key(self) -> Key:
        return self.record.ns, self.record.checkpoint

    @property
    def by_channel(self) -> dict[str, Json]:
        return {channel: value for _, channel, value in self.record.values}

    @property
    def has_result(self) -> bool:
        return any(channel not in names.CONTROL for _, channel, _ in self.record.values)


Change = Put | Writes


def is_live(config: RunnableConfig) -> bool:
    return "__pregel_runtime" in config["configurable"]


def root_of(config: RunnableConfig) -> str | None:
    """For a subgraph: the top graph's checkpoint whose task runs it."""
    found: str | None = (config["configurable"].get("checkpoint_map") or {}).get(ROOT)
    return found


def checkpoint_put(
    config: RunnableConfig,
    checkpoint: Checkpoint,
    metadata: CheckpointMetadata,
    new_versions: ChannelVersions,
    codec: Codec,
    memo: Memo,
) -> Put:
    given, values = config["configurable"], checkpoint["channel_values"]
    namespace, clear = given.get("checkpoint_ns") or ROOT, codec.unencrypted
    record = CheckpointRecord(
        ns=namespace,
        root=(metadata.get("parents") or {}).get(ROOT) if namespace else None,
        id=checkpoint["id"],
        parent=given.get("checkpoint_id") or None,
        metadata=clear.dump(get_checkpoint_metadata(config, metadata), memo),
        fields=clear.dump({k: v for k, v in checkpoint.items() if k not in OWN_PLACE}, memo),
        versions=dict(checkpoint["channel_versions"]),
        seen={node: dict(seen) for node, seen in checkpoint["versions_seen"].items()},
        sends=[str(getattr(send, "node", "Send")) for send in values.get(names.SENDS) or ()],
    )
    record.due = tasks_due(record, values)
    put = Put(record=record, dumped={}, **_run_flags(config))
    put.due = {*_nodes_due(record, values), *record.sends}
    for channel, value in values.items():
        if isinstance(value, _TranscriptWrite):
            added = codec.dump([entry.value for entry in value.entries], memo)
            put.transcripts[channel] = value.base, added
        elif isinstance(value, _TranscriptRef):
            put.transcripts[channel] = value.head, []
        elif names.is_bookkeeping(channel) or isinstance(value, _DeltaSnapshot):
            record.values[channel] = codec.dump(value, memo)
        elif channel in new_versions:
            put.dumped[channel] = codec.dump(value, memo)
        else:
            put.undumped[channel] = partial(codec.dump, value, memo)
    return put


def task_writes(
    config: RunnableConfig,
    writes: Sequence[tuple[str, Any]],
    task_id: str,
    task_path: str,
    codec: Codec,
    memo: Memo,
) -> Writes:
    given, questions = config["configurable"], {}
    for channel, value in writes:
        if channel == names.INTERRUPT:
            for one in value if isinstance(value, list | tuple) else [value]:
                if isinstance(interrupt_id := getattr(one, "id", None), str):
                    question = questions[interrupt_id] = {"prompt": codec.dump(one.value, memo)}
                    if schema := getattr(one, "response_schema", None):
                        question["schema"] = codec.dump(schema, memo)
    namespace = given.get("checkpoint_ns") or ROOT
    record = WritesRecord(
        ns=namespace,
        root=root_of(config) if namespace else None,
        checkpoint=given["checkpoint_id"],
        task=task_id,
        path=task_path,
        values=[
            (WRITES_IDX_MAP.get(channel, index), channel, codec.dump(value, memo))
            for index, (channel, value) in enumerate(writes)
        ],
        asks=[*questions],
    )
    return Writes(record=record, questions=questions, **_run_flags(config))


def nodes_run(before: Mapping[str, Mapping[str, Version]], after: CheckpointRecord) -> list[str]:
    """Those that an edge started in between. A Send leaves no such trace."""
    return [
        node
        for node, seen in after.seen.items()
        if seen and seen != before.get(node) and (node == names.START or node[:2] != "__")
    ]


def _run_flags(config: RunnableConfig) -> dict[str, Any]:
    at_exit = config["configurable"].get("__pregel_durability") == "exit"
    return {"is_live": is_live(config), "is_at_exit": at_exit}


def tasks_due(record: CheckpointRecord, values: Mapping[str, Any]) -> int | None:
    """A saver is not shown the graph, but StateGraph and `@entrypoint` name their triggers."""
    if names.START not in record.versions and not any(
        channel.startswith(names.EDGE) for channel in record.versions
    ):
        return None
    return len(_nodes_due(record, values)) + len(record.sends)


def _nodes_due(record: CheckpointRecord, values: Mapping[str, Any]) -> set[str]:
    nodes = set()
    for channel, value in values.items():
        if channel.startswith(names.JOIN):
            sources, _, node = channel.removeprefix(names.JOIN).rpartition(":")
            arrived = value[0] if isinstance(value, tuple | list) else value
            if sorted("+".join(arrived).split("+")) == sorted(sources.split("+")):
                nodes.add(node)
        elif channel.startswith(names.EDGE) or channel == names.START:
            node = channel.removeprefix(names.EDGE)
            if record.seen.get(node, {}).get(channel) != record.versions.get(channel):
                nodes.add(node)
    return nodes
