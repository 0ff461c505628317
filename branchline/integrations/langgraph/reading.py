"""Finding checkpoints in a thread, and loading them as LangGraph's objects."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

from langchain_core.runnables import RunnableConfig
from langgraph.checkpoint.base import Checkpoint, CheckpointTuple, DeltaChannelHistory

from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.changes import is_live, root_of
from branchline.integrations.langgraph.codec import Codec
from branchline.integrations.langgraph.mirror import Key, Mirror
from branchline.integrations.langgraph.names import RESUME, ROOT
from branchline.integrations.langgraph.planning import Plan
from branchline.integrations.langgraph.records import CheckpointRecord, Version
from branchline.integrations.langgraph.threads import Thread
from branchline.integrations.langgraph.views import Injection, View, ancestors, latest, view_of


class Found(NamedTuple):
    """A view that no longer needs the mirror, or its lock."""

    record: CheckpointRecord
    values: dict[str, Json]
    edited: set[str]
    writes: list[tuple[str, str, Json]]
    answers: dict[str, list[Json]]
    injections: list[Injection]


def next_version(current: Version | None) -> Version:
    """Text, as LangGraph's own savers have it, so that their threads can go on here."""
    if isinstance(current, int | float):
        return current + 1
    return f"{int((current or '0').partition('.')[0]) + 1:032}"


def find(thread: Thread, config: RunnableConfig) -> Found | None:
    given, is_running = config["configurable"], is_live(config)
    namespace, checkpoint_id = given.get("checkpoint_ns") or ROOT, given.get("checkpoint_id")
    if is_running and namespace == ROOT:
        thread.outbox.is_running, thread.visits.was_stored = True, False
    root_id, is_elsewhere = root_of(config), False

    def on_its_branch(mirror: Mirror) -> Found | None:
        nonlocal is_elsewhere
        line = mirror.current
        if namespace and is_running:
            line = Plan(mirror, thread.visits).line_at(root_id, is_live=True) or line
        view = latest(mirror, namespace, line)
        if checkpoint_id:
            is_elsewhere = view is None or view.record.id != checkpoint_id
        elif view is None and namespace:
            visit = thread.visits.at((ROOT, root_id or ""))
            if not (names.lasts_one_task(namespace) and is_running and not visit.was_loaded):
                mirror.require_whole()
            is_elsewhere = not is_running
        return entered(view) if view and not is_elsewhere else None

    def on_any_branch(mirror: Mirror) -> Found | None:
        if checkpoint_id:
            view = view_of(mirror, (namespace, checkpoint_id))
        elif view := view_of(mirror, (namespace, max(mirror.saved.get(namespace, ()), default=""))):
            # The current branch was cut before the subgraph ran, and has yet to run it.
            root = view.record.root
            if root and (mirror.current.ends_at(root) or not names.lasts_one_task(namespace)):
                return None
        thread.visits.has_gone_back |= is_running and namespace == ROOT
        return entered(view) if view else None

    def entered(view: View) -> Found:
        if is_running:
            _note_visit(thread, view)
        return _found(view)

    found = thread.read(on_its_branch, "current")
    return thread.read(on_any_branch, "all") if is_elsewhere else found


def _note_visit(thread: Thread, view: View) -> None:
    visit = thread.visits.at(view.saved.key)
    visit.record, visit.branch_id, visit.was_loaded = view.record, view.line.id, True
    visit.error, visit.carried = None, []
    visit.settled |= {
        task.id for task in view.tasks if task.is_settled and not names.is_call(task.path)
    }
    is_tip = view.saved is view.line.now.tip
    visit.questions = [one.interrupt_id for one in view.line.now.questions if is_tip]
    if view.record.ns == ROOT:
        thread.visits.left.discard(view.line.id)


def _found(view: View) -> Found:
    return Found(
        view.record,
        {channel: value.get() for channel, value in view.values.items()},
        view.edited,
        [(task.id, channel, value.get()) for task, _, channel, value in view.writes()],
        {task.id: [one.value for one in task.answers] for task in view.tasks if task.answers},
        view.injections if view.saved is view.line.now.tip else [],
    )


def listed(
    thread: Thread,
    codec: Codec,
    namespace: str | None,
    only_id: str | None,
    before_id: str | None,
    wanted: Mapping[str, Any] | None,
) -> Iterator[CheckpointTuple]:
    """Newest first, across branches."""

    def records(mirror: Mirror) -> tuple[Mirror, list[CheckpointRecord]]:
        return mirror, [
            versions[-1].record
            for name, by_id in mirror.saved.items()
            if namespace in (None, name)
            for key, versions in by_id.items()
            if only_id in (None, key) and (before_id is None or key < before_id)
        ]

    if (read := thread.read(records, "all")) is None:
        return
    mirror, found = read
    for record in sorted(found, key=lambda one: one.id, reverse=True):
        if wanted:
            metadata = codec.unencrypted.load(record.metadata, thread.memo, "metadata")
            if any(metadata.get(key) != value for key, value in wanted.items()):
                continue
        with thread.lock:
            one = _found(cast(View, view_of(mirror, (record.ns, record.id))))
        yield loaded(thread, codec, one)


def loaded(thread: Thread, codec: Codec, found: Found) -> CheckpointTuple:
    record, memo, clear = found.record, thread.memo, codec.unencrypted
    checkpoint = clear.load(record.fields, memo, "checkpoint")
    checkpoint["id"] = record.id
    checkpoint["channel_values"] = {k: codec.load(v, memo, k) for k, v in found.values.items()}
    checkpoint["channel_versions"] = versions = dict(record.versions)
    checkpoint["versions_seen"] = {node: dict(seen) for node, seen in record.seen.items()}
    # LangGraph saves only channels that have a version, and this is how it hears of an edit.
    if edited := found.edited | (found.values.keys() - versions.keys() if versions else set()):
        versions |= dict.fromkeys(
            sorted(edited), next_version(max(versions.values(), default=None))
        )
        for removed in edited - found.values.keys():
            del versions[removed]  # or LangGraph would rebuild it from earlier checkpoints
        if updated := checkpoint.get("updated_channels"):
            checkpoint["updated_channels"] = sorted({*updated, *edited})
    writes = [(task, name, codec.load(value, memo, name)) for task, name, value in found.writes]
    for task, answers in found.answers.items():
        place = next(index for index, write in enumerate(writes) if write[0] == task)
        earlier = writes.pop(place)[2] if writes[place][1] == RESUME else []
        new = [codec.load(answer, memo, "the answer") for answer in answers]
        writes.insert(place, (task, RESUME, [*earlier, *new]))
    config = partial(config_of, thread.id)
    return CheckpointTuple(
        config((record.ns, record.id)),
        cast(Checkpoint, checkpoint),
        clear.load(record.metadata, memo, "metadata"),
        config((record.ns, record.parent)) if record.parent else None,
        writes,
    )


def config_of(thread_id: str, key: Key) -> RunnableConfig:
    return {
        "configurable": {"thread_id": thread_id, "checkpoint_ns": key[0], "checkpoint_id": key[1]}
    }


def delta_history(
    thread: Thread, codec: Codec, config: RunnableConfig, channels: Sequence[str]
) -> dict[str, DeltaChannelHistory]:
    given = config["configurable"]
    namespace, checkpoint_id = given.get("checkpoint_ns") or ROOT, given.get("checkpoint_id")

    def walk(mirror: Mirror) -> tuple[list[tuple[str, str, Json]], dict[str, Json]] | None:
        view = latest(mirror, namespace, mirror.current)
        if checkpoint_id and (view is None or view.record.id != checkpoint_id):
            view = view_of(mirror, (namespace, checkpoint_id))
        if view is None:
            return None
        writes, seeds, wanted = list[tuple[str, str, Json]](), dict[str, Json](), set(channels)
        for one in ancestors(mirror, view):
            own = [(task.id, name, v.get()) for task, _, name, v in one.writes() if name in wanted]
            writes += reversed(own)
            seeds |= {name: one.values[name].get() for name in wanted if name in one.values}
            if not (wanted := wanted - seeds.keys()):
                break
        return writes[::-1], seeds

    found = thread.read(walk, "as it is" if checkpoint_id else "current")
    writes, seeds = found or thread.read(walk, "all") or ([], {})
    histories = {name: DeltaChannelHistory(writes=[]) for name in channels}
    for task, name, value in writes:
        histories[name]["writes"].append((task, name, codec.load(value, thread.memo, name)))
    for name, seed in seeds.items():
        histories[name]["seed"] = codec.load(seed, thread.memo, name)
    return histories
