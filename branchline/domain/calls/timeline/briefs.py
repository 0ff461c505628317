"""A call's arguments and result in one line, such as `get_shipping(A1) → lost`."""

from itertools import islice, takewhile
from typing import NamedTuple

from branchline.domain.calls.events import filed_under, sent_as
from branchline.domain.calls.graph import given_input
from branchline.domain.calls.message_parts import PartKind, tool_call
from branchline.domain.calls.messages import (
    TOOL,
    Message,
    as_prompt,
    is_model_request,
    longest_list_in,
)
from branchline.domain.calls.timeline.failure_signs import sign_of_failure
from branchline.domain.calls.timeline.headers import is_reused_answer
from branchline.domain.calls.timeline.layout import THREAD_INPUT
from branchline.domain.calls.timeline.shortening import clipped, listed, shortened, unwrapped
from branchline.domain.history.edits import Op
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.state_writes import state_edits
from branchline.domain.json_values import Json

ARGUMENTS_ROOM, RESULT_ROOM = 100, 200
_MOST_ARGUMENTS = 8
_UNCHANGED = "…"
_NO_PART_OF_A_RESULT = frozenset(("requestId", "tokens", "rounds", "usage", "attempt"))


class Given(NamedTuple):
    """What a call was given, in brief."""

    arguments: str
    tool: str | None = None
    """The tool that it was told to call, which says more than its own name."""


class Brief(NamedTuple):
    label: str
    arguments: str | None
    """None if nothing says what it was given."""
    result: str | None
    looks_failed: bool = False

    @property
    def line(self) -> str:
        call = self.label if self.arguments is None else f"{self.label}({self.arguments})"
        return call if self.result is None else f"{call} → {self.result}"


def brief_of(start: Event, end: Event | None, given: Given | None, *, executed: bool) -> Brief:
    """A result with no start is its own `start`. `given` is usually `given_in(start)`."""
    name = "input" if start.module_name == THREAD_INPUT else start.module_name or "question"
    label = clipped((given and given.tool) or name, 200)
    arguments = given.arguments if given else None
    if end is None:
        return Brief(label, arguments, None)
    data = end.data if isinstance(end.data, dict) else {}
    if end.type is EventType.INTERACTION_RESPONSE:
        answer = shortened(data["value"], RESULT_ROOM) if "value" in data else None
        return Brief(label, arguments, answer)
    if end.type is EventType.MODULE_COMPLETED:
        return Brief(label, arguments, *result_in_brief(result_of(end, executed)))
    if end.type is EventType.MODULE_ERROR or data.get("error"):
        return Brief(label, arguments, error_in(end, executed=executed))
    reason = data.get("reason")
    return Brief(label, arguments, shortened(reason, RESULT_ROOM) if reason else None)


def given_in(start: Event, *, executed: bool) -> Given | None:
    """None if the event does not hold its input."""
    data = start.data if isinstance(start.data, dict) else {}
    if start.type is EventType.INTERACTION_REQUESTED and "confirms" not in data:
        return Given(shortened(data["prompt"], ARGUMENTS_ROOM)) if "prompt" in data else None
    if not (executed or start.type is EventType.MODULE_STARTED):
        return None
    if is_reused_answer(data):
        return Given(shortened(data["input"]["prompt"], ARGUMENTS_ROOM))
    if "input" not in data and isinstance(edits := data.get("inputEdits"), dict):
        return input_in_brief({name: _new_in(edit) for name, edit in edits.items()})
    if "input" in data or "items" in data:
        return input_in_brief(given_input(start))
    return None


def input_in_brief(value: Json) -> Given:
    if isinstance(value, dict) and "pydanticAi" in value and "arguments" in value:
        value = value["arguments"]
    if called := _tool_call_in(value):
        return called
    if said := _last_said(value) or (as_prompt(value)[-1:] if is_model_request(value) else []):
        if len(said) > 1 and said[0].role == TOOL:  # each is in a row of its own already
            return Given(f"{len(said)}{'+' * (len(said) == _MOST_ARGUMENTS)} tool results")
        return Given(_in_words(said, ARGUMENTS_ROOM))
    match value:
        case {"path": str(path), "body": {"input": embedded}} if path.endswith("/embeddings"):
            value = embedded
    return Given(arguments_in_brief(value))


def result_in_brief(value: Json) -> tuple[str | None, bool]:
    """And whether it reads as an error, in which case the line that says so comes first."""
    if value is None:
        return None, False
    if said := _last_said(value):
        for part in (part for one in said for part in one.parts):
            if part.kind is PartKind.TOOL_RESULT:
                sign = sign_of_failure(unwrapped(part.value)) or (part.is_error and part.value)
                if sign:
                    return _error(sign), True
        return _in_words(said, RESULT_ROOM), False
    value = unwrapped(value)
    if sign := sign_of_failure(value):
        return _error(sign), True
    if isinstance(value, dict) and len(value) == 1:
        [only] = value.values()
        value = only if isinstance(only, str) and len(only[:RESULT_ROOM].split()) > 3 else value
    return shortened(value, RESULT_ROOM), False


def error_in(failure: Event, *, executed: bool) -> str | None:
    error = filed_under("error", failure.data, executed=executed)
    if isinstance(error, dict) and not executed and not sent_as(failure.data):
        error = error.get("error") or _own_part(error)
    return _error(error) if error else None


def _error(error: Json) -> str:
    if isinstance(error, dict) and isinstance(message := error.get("message"), str):
        kind = error.get("type")
        is_named = isinstance(kind, str) and not message.startswith(kind)
        error = f"{kind}: {message[: RESULT_ROOM * 8]}".rstrip(": ") if is_named else message
    return shortened(error, RESULT_ROOM)


def _tool_call_in(value: Json) -> Given | None:
    """If the input is a tool's call, or has one as its only argument."""
    if isinstance(value, dict) and len(value) == 1:
        [value] = value.values()
    call = tool_call(unwrapped(value), ())
    is_call = call.kind is PartKind.TOOL_CALL and call.path[-1] in ("arguments", "args")
    if not is_call or call.value is None:
        return None
    return Given(arguments_in_brief(call.value), call.name)


def _last_said(value: Json) -> list[Message]:
    """The last message that a value holds, with the rest of that reply or of those tool results."""
    found = longest_list_in(value)
    latest = list(islice(found.backwards(), _MOST_ARGUMENTS)) if found else []
    if not latest or not (latest[0].role == TOOL or latest[0].is_fragment):
        return latest[:1]
    return list(takewhile(lambda one: one.role == latest[0].role, latest))[::-1]


def _in_words(said: list[Message], room: int) -> str:
    """The tools that they call, or else what they say."""
    parts = [part for one in said for part in one.parts]
    if calls := [part for part in parts if part.kind is PartKind.TOOL_CALL]:
        texts = [f"{one.name}({arguments_in_brief(one.value)})" for one in calls[:_MOST_ARGUMENTS]]
        return "calls " + listed([("", text) for text in texts], len(calls), room)
    parts = [part for part in parts if part.kind is not PartKind.REASONING] or parts
    values = [one.text if one.kind is PartKind.ATTACHMENT else one.value for one in parts]
    if len(values) <= 1:
        return shortened(values[0] if values else "", room)
    return listed([("", one) for one in values[:_MOST_ARGUMENTS]], len(values), room)


def arguments_in_brief(value: Json) -> str:
    value = unwrapped(value)
    if value is None or value == {}:
        return ""
    if not isinstance(value, dict):
        return shortened(value, ARGUMENTS_ROOM)
    if len(value) == 1:
        return shortened(next(iter(value.values())), ARGUMENTS_ROOM)
    named = [(f"{clipped(name, 30)}=", one) for name, one in value.items()][:_MOST_ARGUMENTS]
    return listed(named, len(value), ARGUMENTS_ROOM)


def result_of(end: Event, executed: bool) -> Json:
    """Its output. An event of `recordEvents`, as a LangGraph node's is, may only have writes."""
    output = filed_under("output", end.data, executed=executed)
    if executed or sent_as(end.data) or not isinstance(output, dict):
        return output
    own = _own_part(output)
    if own:
        return own["output"] if own.keys() == {"output"} else own
    written: dict[str, Json] = {}
    for op, key, value in state_edits(end):
        if op is Op.SPLICE:
            written[key] = [item for _, _, items in value for item in items]
        elif op is not Op.DROP:
            written[key] = value
    return written or None


def _own_part(data: dict[str, Json]) -> dict[str, Json]:
    return {
        key: value
        for key, value in data.items()
        if not key.startswith("_state_") and key not in _NO_PART_OF_A_RESULT
    }


def _new_in(edit: Json) -> Json:
    """The part of an argument that its edit spells out: what is new in this call.

    The whole would take a read for each earlier call. Nothing has checked a recorded edit.
    """
    match edit:
        case {"new": new}:
            return new
        case {"edit": inner}:
            return _new_in(inner)
        case {"keys": dict(keys)}:
            return {key: _new_in(inner) for key, inner in keys.items()}
        case {"join": list(pieces)}:
            parts = [
                [_new_in(one)] if "item" in one else one.get("new")
                for one in pieces
                if isinstance(one, dict)
            ]
            texts = [part for part in parts if isinstance(part, str)]
            items = [item for part in parts if isinstance(part, list) for item in part]
            return items or _UNCHANGED + _UNCHANGED.join(texts)
    return _UNCHANGED
