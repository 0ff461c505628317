"""What a LangGraph node returned. Its completion holds only the change that the reducers made."""

import re
from collections.abc import Sequence
from dataclasses import replace

from branchline.domain.calls.edit_points import EditPoint, result
from branchline.domain.calls.events import THREAD_RECORD, filed_under, sent_as
from branchline.domain.history.edits import splice
from branchline.domain.history.events import Event, EventType
from branchline.domain.json_values import Json, encode

_OWN_CHANNEL = re.compile(r"branch:|join:|__(?!(return|end|root)__$)")


def is_of_thread(event: Event) -> bool:
    return isinstance(event.data, dict) and THREAD_RECORD in event.data


def is_injection(event: Event) -> bool:
    """Of a thread's event: whether it gives a node a result, which LangGraph then records again."""
    is_result = event.type is EventType.MODULE_COMPLETED
    return is_result and not is_of_thread(event) and not sent_as(event.data)


def writes_of(completion: Event, earlier: Sequence[Event]) -> Event | None:
    """The event with the writes of the top graph's task that completed: perhaps the same."""
    if "writes" in _record(completion):
        return None if _writes(completion).get("ns") else completion
    task, found = _record(completion).get("task"), []
    for one in reversed(earlier):
        checkpoint = _record(one).get("checkpoint")
        if isinstance(checkpoint, dict) and not checkpoint.get("ns"):
            break
        is_alike = one.module_name == completion.module_name
        is_meant = task is None or _writes(one).get("task") == task
        if one.type is EventType.MODULE_PROGRESS and is_alike and is_meant:
            found.append(one)
    # The completion that holds the checkpoint names no task. It is the last in the order of paths.
    return max(found, key=lambda one: str(_writes(one).get("path")), default=None)


def of_node(completion: Event, writes: Event | None, state: dict[str, Json]) -> EditPoint:
    """`state` is that before `writes`."""
    shown = result(completion, filed_under("output", completion.data, executed=False), None, ())
    if writes is None:
        obstacle = (
            "LangGraph takes no other result for a step inside a subgraph. "
            "Edit what the subgraph returned, or the state."
        )
        return replace(shown, obstacle=obstacle)
    try:
        own = [
            (channel, _spelled_out(value, state))
            for _, channel, value in _writes(writes).get("values", ())
            if not _OWN_CHANNEL.match(channel)
        ]
    except (KeyError, TypeError, ValueError):  # anyone may record an event of this look
        return replace(shown, obstacle="Its stored writes are damaged. Edit the state instead.")
    update = dict(own)
    if b'"$type":"opaque"' in encode(update):
        return replace(shown, obstacle="It is encrypted or pickled, so only your code can read it.")
    if "__end__" in update or len(update) < len(own):
        obstacle = "No single result can stand for what it wrote. Edit the state instead."
        return replace(shown, obstacle=obstacle)
    for whole in ("__return__", "__root__"):
        if whole in update:
            return result(completion, update[whole], {"output": None}, ("output",))
    return result(completion, update, None, ())


def _spelled_out(value: Json, state: dict[str, Json]) -> Json:
    """A list that mostly repeats one of the state's is stored as splices of that."""
    if isinstance(value, list):
        return [_spelled_out(item, state) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("$type") != "spliced":
        return {key: _spelled_out(item, state) for key, item in value.items()}
    items = [*state.get(value["channel"], ())]
    splice(items, value["splices"])
    return items


def _record(event: Event) -> dict[str, Json]:
    record = event.data[THREAD_RECORD] if is_of_thread(event) else None
    return record if isinstance(record, dict) else {}


def _writes(event: Event) -> dict[str, Json]:
    writes = _record(event).get("writes")
    return writes if isinstance(writes, dict) else {}
