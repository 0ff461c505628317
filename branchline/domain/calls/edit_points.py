"""The places where a value enters a run, and the fork that gives the run another one there."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum

from branchline.domain.calls.events import sent_as
from branchline.domain.calls.graph import address_of
from branchline.domain.execution.model_usage import USAGE, Usage, usage_in
from branchline.domain.history.edits import Op, applied, splice
from branchline.domain.history.events import Draft, Event, EventType
from branchline.domain.history.interactions import INTERACTION_ID
from branchline.domain.history.state_writes import MAPPED, state_edits
from branchline.domain.json_values import Json, Path


class Holder(StrEnum):
    INPUT = "INPUT"
    OUTPUT = "OUTPUT"
    STATE = "STATE"


class EditKind(StrEnum):
    INPUT = "INPUT"
    RESULT = "RESULT"
    ANSWER = "ANSWER"
    MESSAGE = "MESSAGE"
    STATE = "STATE"


@dataclass(frozen=True)
class EditPoint:
    kind: EditKind
    event: Event | None
    """The one that brought the value. None for the run's input."""
    value: Json
    at_sequence: int = 0
    inject: Draft | None = None
    slot: Path = ()
    """Where the new value goes in the data of `inject`."""
    path: Path = ()
    """Where in `value` the part is that was asked about."""
    is_quoted: bool = False
    schema: Json = None
    obstacle: str | None = None


def of_input(value: Json, schema: Json, *, executed: bool) -> EditPoint:
    obstacle = (
        "A recorded workflow's input is only a record of what your program was given. "
        "Run the program with another."
    )
    return EditPoint(
        EditKind.INPUT, None, value, schema=schema, obstacle=None if executed else obstacle
    )


def of_state(writer: Event, key: str, value: Json) -> EditPoint:
    edit = Draft(EventType.STATE_EDITED, None, None, {MAPPED: {key: None}})
    return EditPoint(EditKind.STATE, writer, value, writer.sequence, edit, (MAPPED, key))


def of_executed(completion: Event, start: Event, schema: Json) -> EditPoint:
    """`start` is the completion itself if the result was reused or injected."""
    data, address = completion.data, address_of(completion)
    if start.type is EventType.INTERACTION_REQUESTED and "confirms" not in start.data:
        # As an answer, it is checked against the question.
        answer = {INTERACTION_ID: start.id, "value": None}
        options = start.data.get("options")
        return EditPoint(
            EditKind.ANSWER,
            completion,
            data.get("output"),
            start.sequence,
            Draft(EventType.INTERACTION_RESPONSE, start.step_id, start.module_name, answer),
            ("value",),
            schema={"enum": options} if options else start.data.get("schema"),
        )
    place = {"output": None, "tokens": [*address.tokens], "rounds": [*address.rounds]}
    point = replace(result(completion, data.get("output"), place, ("output",)), schema=schema)
    if start.data.get("kind") == "ASK":
        return replace(point, kind=EditKind.ANSWER)
    if start.data.get("kind") != "RECEIVE":
        return point
    # A message that stayed in the lineage would go to the next wait for its name.
    before = min(data.get("message", completion.sequence), completion.sequence) - 1
    return replace(point, kind=EditKind.MESSAGE, at_sequence=before)


def of_recorded(completion: Event) -> EditPoint:
    data = completion.data
    if usage_in(data, executed=False):  # no model wrote the edit, whatever its text still says
        data = data | {USAGE: Usage(0, 0).as_data[USAGE]}
    if not sent_as(data):
        return result(completion, data, None, ())
    rest = {key: value for key, value in data.items() if key != "reusedFrom"}
    return result(completion, data.get("output"), rest | {"output": None}, ("output",))


def result(completion: Event, value: Json, data: Json, slot: Path) -> EditPoint:
    stand_in = Draft(EventType.MODULE_COMPLETED, completion.step_id, completion.module_name, data)
    return EditPoint(EditKind.RESULT, completion, value, completion.sequence - 1, stand_in, slot)


def writer_of(events: Iterable[Event], key: str, index: str | int | None) -> tuple[int, Path]:
    """The sequence of the event that put a value in the state, and the path that it had then.

    For an item of a list, that is not the last event to write the list.
    """
    state: dict[str, Json] = {}
    last, writers = 0, list[tuple[int, int]]()
    for event in events:
        for edit in (one for one in state_edits(event) if one[1] == key):
            (op, _, given), last, before = edit, event.sequence, state.get(key)
            state = applied(state, [edit])
            if not isinstance(items := state.get(key), list):
                writers = []
                continue
            if op is Op.SPLICE:
                splice(writers, [(start, count, [None] * len(new)) for start, count, new in given])
                writers = [one or (last, at) for at, one in enumerate(writers)]
                continue
            if op is Op.SET:
                pairs = zip(before if isinstance(before, list) else (), items, strict=False)
                kept = [writers[at] if a == b else (last, at) for at, (a, b) in enumerate(pairs)]
                writers = kept
            writers += [(last, at) for at in range(len(writers), len(items))]
    if isinstance(index, int):
        sequence, then = writers[index]
        return sequence, (then,)
    return last, () if index is None else (index,)
