"""Recording another saver's threads as BranchlineSaver would have, from their serialized values."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from branchline import BadInput, Client, Conflict, LimitExceeded
from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.changes import OWN_PLACE, Change, Put, Writes, tasks_due
from branchline.integrations.langgraph.mirror import Key, Mirror, Written
from branchline.integrations.langgraph.names import ROOT
from branchline.integrations.langgraph.records import CheckpointRecord, WritesRecord
from branchline.integrations.langgraph.sources import SavedCheckpoint, Serialized, packed
from branchline.integrations.langgraph.storing import thread_workflow
from branchline.integrations.langgraph.tagged import as_json, tag_of
from branchline.integrations.langgraph.threads import Thread, Threads

_CHANGES_A_COMMIT = 50
_DELTA_SNAPSHOT = 7


def import_thread(
    client: Client,
    thread_id: str,
    checkpoints: Iterable[SavedCheckpoint],
    advance: Callable[[int], None],
) -> int:
    """Add what the thread lacks, and return how many checkpoints that was."""
    thread = Threads(client).named(thread_id)
    held = thread.read(lambda mirror: mirror, "all")
    thread.forget()
    try:
        return _add(thread, held, checkpoints, advance)
    except (BadInput, LimitExceeded):
        # No later import gets further, and a part of a thread would pass for the whole.
        if held is None and (part := thread_workflow(client, thread_id)):
            client.delete_workflow(part)
        raise


def _add(
    thread: Thread,
    held: Mirror | None,
    checkpoints: Iterable[SavedCheckpoint],
    advance: Callable[[int], None],
) -> int:
    added, batch, newest = 0, list[Change](), None
    for change in _changes(checkpoints):
        if isinstance(change, Put):
            advance(1)
            if not change.record.ns:
                if newest is None and held and held.saved[ROOT] and not _holds(held, change):
                    raise Conflict("The store has another thread with this id.")
                newest = change.key
        if not (held and _holds(held, change)):
            added += isinstance(change, Put)
            batch.append(change)
        if len(batch) >= _CHANGES_A_COMMIT:
            _save(thread, batch)
            batch = []
    _save(thread, batch)
    if held and newest and not added:
        _finish_switch(thread.client, held, newest)
    return added


def _save(thread: Thread, batch: list[Change]) -> None:
    try:
        if batch:
            thread.save_all(batch)
    except LimitExceeded:
        if len(batch) == 1:
            raise
        for change in batch:
            thread.save_all([change])


def _holds(mirror: Mirror, change: Change) -> bool:
    if isinstance(change, Put):
        return bool(mirror.versions_of(change.key))
    notes = mirror.notes.get(change.key, {}).get(change.record.task, ())
    held = [one for note in notes if isinstance(note, Written) for one in note.values]
    return all(
        any(index == at and (index >= 0 or value == old.get()) for at, _, old in held)
        for index, _, value in change.record.values
    )


def _finish_switch(client: Client, held: Mirror, newest: Key) -> None:
    """An import that was killed after its last commit may have left another branch current."""
    line = held.versions_of(newest)[-1].line
    has_fork = any(one.now.tip is None or one.now.tip.line is not one for one in held.lines)
    if line is not held.current and max(held.saved[ROOT]) == newest[1] and not has_fork:
        client.switch(line.id)


def _changes(checkpoints: Iterable[SavedCheckpoint]) -> Iterator[Change]:
    """A task's writes come after the checkpoints of the subgraph that it ran."""
    waiting: list[SavedCheckpoint] = []
    converted: dict[Serialized, Json] = {}
    for saved in checkpoints:
        over = [one for one in waiting if _is_within(one.namespace, saved.namespace)]
        waiting = [one for one in waiting if not _is_within(one.namespace, saved.namespace)]
        for earlier in reversed(over):
            yield from _writes(earlier)
        values = saved.checkpoint["channel_values"].values()
        converted = {one: converted.get(one) or as_json(*one) for one in values}
        yield _put(saved, converted)
        waiting.append(saved)
    for earlier in reversed(waiting):
        yield from _writes(earlier)


def _is_within(namespace: str, outer: str) -> bool:
    return outer in (ROOT, namespace) or namespace.startswith(f"{outer}|")


def _root_of(saved: SavedCheckpoint) -> str | None:
    return (saved.metadata.get("parents") or {}).get(ROOT) if saved.namespace else None


def _put(saved: SavedCheckpoint, converted: dict[Serialized, Json]) -> Put:
    checkpoint = saved.checkpoint
    values = {name: converted[one] for name, one in checkpoint["channel_values"].items()}
    sends = values.get(names.SENDS) or []
    record = CheckpointRecord(
        ns=saved.namespace,
        root=_root_of(saved),
        id=checkpoint["id"],
        parent=saved.parent_id or None,
        metadata=as_json(*packed(saved.metadata)),
        fields=as_json(*packed({k: v for k, v in checkpoint.items() if k not in OWN_PLACE})),
        versions=checkpoint["channel_versions"],
        seen=checkpoint["versions_seen"],
        values={name: value for name, value in values.items() if _is_apart(name, value)},
        sends=[*map(_node_of, sends)] if isinstance(sends, list) else [],
    )
    # What is encrypted, or of an old LangGraph, does not tell whether the run has ended.
    is_opaque = any(tag_of(values[k]) == "opaque" for k in values if k.startswith(names.JOIN))
    if isinstance(sends, list) and not is_opaque and checkpoint.get("v", 4) >= 4:
        with suppress(TypeError, LookupError):
            record.due = tasks_due(record, {k: _bare(v) for k, v in record.values.items()})
    dumped = {name: value for name, value in values.items() if name not in record.values}
    return Put(record=record, dumped=dumped, was_tried=True)


def _is_apart(channel: str, value: Json) -> bool:
    is_snapshot = tag_of(value) == "extension" and value["code"] == _DELTA_SNAPSHOT
    return is_snapshot or names.is_bookkeeping(channel)


def _writes(saved: SavedCheckpoint) -> Iterator[Writes]:
    ordered = sorted(saved.writes, key=attrgetter("task_path", "task_id", "position"))
    for (path, task_id), own in groupby(ordered, attrgetter("task_path", "task_id")):
        values = [(one.position, one.channel, as_json(*one.value)) for one in own]
        questions = dict(_questions(values))
        record = WritesRecord(
            ns=saved.namespace,
            root=_root_of(saved),
            checkpoint=saved.checkpoint["id"],
            task=task_id,
            path=path,
            values=values,
            asks=[*questions],
        )
        yield Writes(record=record, questions=questions)


def _questions(values: list[tuple[int, str, Json]]) -> Iterator[tuple[str, dict[str, Json]]]:
    for interrupts in (value for _, channel, value in values if channel == names.INTERRUPT):
        for one in interrupts if isinstance(interrupts, list) else [interrupts]:
            fields = one["value"] if tag_of(one) == "object" else None
            if isinstance(fields, dict) and isinstance(fields.get("id"), str):
                schema = {"schema": found} if (found := fields.get("response_schema")) else {}
                yield fields["id"], {"prompt": fields.get("value"), **schema}


def _node_of(send: Json) -> str:
    parts = send["value"] if tag_of(send) == "object" else None
    return str(parts[0]) if isinstance(parts, list) and parts else "Send"


def _bare(value: Json) -> Json:
    """With each set as a frozenset of its members, as a join's channel holds them."""
    if isinstance(value, list):
        return [*map(_bare, value)]
    is_set = tag_of(value) == "object" and value["class"] in ("set", "frozenset")
    return frozenset(value["value"]) if is_set else value
