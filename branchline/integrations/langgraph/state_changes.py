"""How a checkpoint changes the workflow's state, and which node each change is due to."""

from collections.abc import Mapping, Sequence

from branchline.domain.history.state_writes import APPENDED, MAPPED, REMOVED, SPLICED
from branchline.domain.json_values import Json, encode
from branchline.integrations.langgraph.values import Values, are_same, saves_space, splices_between
from branchline.integrations.langgraph.views import Task

_SMALL = 100

StateWrites = dict[str, Json]
"""The keys of an event's data that write to the state."""


def state_writes(
    state: Values,
    new: Mapping[str, Json],
    removed: Sequence[str],
    tasks: Sequence[Task],
    otherwise: str,
) -> dict[str, StateWrites]:
    """By the id of a task. A change that none of `tasks` wrote is filed under `otherwise`."""
    by_task: dict[str, StateWrites] = {}
    writers: dict[str, dict[str, list[Json]]] = {}
    for task in tasks:
        for _, (channel, value) in sorted(task.writes.items()):
            if channel in new and channel not in (task.shown or ()):
                writers.setdefault(channel, {}).setdefault(task.id, []).append(value.get())

    def write(task_id: str, how: str, channel: str, value: Json) -> None:
        by_task.setdefault(task_id, {}).setdefault(how, {})[channel] = value

    for channel, value in new.items():
        written = writers.get(channel, {})
        last = next(reversed(written), otherwise)
        old = state[channel].get() if channel in state else None
        if type(value) is list and (type(old) is list or (channel not in state and value)):
            splices = splices_between(old := old or [], value)
            if splices and splices[0][0] == len(old) and len(splices) == 1:
                for task_id, items in _shares(splices[0][2], written, last).items():
                    write(task_id, APPENDED, channel, items)
            elif splices and saves_space(splices, value):
                write(last, SPLICED, channel, splices)
            elif splices:
                write(last, MAPPED, channel, value)
        elif (
            channel not in state
            or not are_same(old, value)
            or (written and len(encode(value)) <= _SMALL)  # so that blame names who wrote it last
        ):
            write(last, MAPPED, channel, value)
    if removed:
        by_task.setdefault(otherwise, {})[REMOVED] = [*removed]
    return by_task


def _shares(items: list[Json], written: Mapping[str, list[Json]], last: str) -> dict[str, Json]:
    """Nodes that ran side by side each get the items that they added, if the numbers add up."""
    counts = {
        task_id: sum(len(value) if type(value) is list else 1 for value in values)
        for task_id, values in written.items()
    }
    if sum(counts.values()) != len(items):
        return {last: items}
    shares, start = {}, 0
    for task_id, count in counts.items():
        if count:
            shares[task_id] = items[start : start + count]
        start += count
    return shares
