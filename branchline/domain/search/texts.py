"""Which parts of an event or a value somebody said or something returned."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import msgspec

from branchline.domain.calls.events import SENT_AS, THREAD_RECORD
from branchline.domain.history.state_writes import APPENDED, MAPPED, REMOVED, SPLICED
from branchline.domain.json_values import Json

_HEAD, _TAIL = 40_000, 10_000
_MOST_VALUES = 100_000
_LONGEST_JSON_TEXT = 1_000_000
_SHORTEST_VECTOR = 32

# The engine's events and call events have nothing else of the user's.
_SAID = (
    *("input", "output", "value", "prompt", "options", "reason"),
    *(MAPPED, APPENDED, "_token_mapped", "_token_appended"),
)
# An event from `recordEvents` is all the user's, but for the keys that Branchline reads.
_NOT_SAID = frozenset(
    {"requestId", "parentRequestId", "interactionId", "inputHash", "attempt", "timestamp", "usage"}
    | {"schema", "injected", REMOVED, SPLICED, THREAD_RECORD}
)
_SAID_OF_AN_ERROR = ("type", "message", "traceback", "body")

# Or `assistant`, `function` and `stop` would find every run that called a model.
_LABELS = {
    "role": ("user", "assistant", "system", "developer", "tool"),
    "type": (
        *("text", "message", "thinking", "function", "function_call", "function_call_output"),
        *("tool_call", "tool_use", "tool_result", "input_text", "output_text", "human", "ai"),
    ),
    "kind": ("request", "response"),
}
_SIGNS_OF_AN_ENVELOPE = frozenset(
    {"$type", "$bytes", "part_kind", "finish_reason", "stop_reason", "system_fingerprint"}
    | {"tool_call_id", "tool_use_id", "response_metadata", "provider_name", "media_type"}
    | {"b64_json", "encrypted_content"}
)
_OF_AN_ENVELOPE = _SIGNS_OF_AN_ENVELOPE | {
    *("id", "index", "created", "timestamp", "usage", "usage_metadata", "signature", "logprobs"),
    *("module", "class", "code", "method", "format", "base64", "run_id", "provider_response_id"),
    *("provider_details", "provider_url"),
}
_ENVELOPES = {
    "type": ("function", "function_call", "tool_call", "tool_use", "thinking"),
    "object": ("chat.completion", "response"),
}


def said_in(data: Json, *, executed: bool) -> list[Json]:
    """The values in an event's data, without arguments that are stored as edits."""
    if not isinstance(data, dict):
        return [data]
    if executed or SENT_AS in data:
        values = [data[key] for key in _SAID if key in data]
        if isinstance(message := data.get("message"), str):  # or it is a sequence
            values.append(message)
        error = data.get("error")
        if executed and isinstance(error, dict):
            error = [error.get(key) for key in _SAID_OF_AN_ERROR]
        return [*values, error]
    values = [value for key, value in data.items() if key not in _NOT_SAID]
    if isinstance(spliced := data.get(SPLICED), dict):
        values += map(_spliced_in, spliced.values())
    if THREAD_RECORD in data:
        match data[THREAD_RECORD]:
            case {"checkpoint": {"values": dict(channels)}}:
                edges = ("branch:", "join:", "start:")
                values += [one for name, one in channels.items() if not name.startswith(edges)]
    return values


def lines_in(values: list[Json]) -> list[str]:
    """The distinct lines of all texts and numbers within, in order."""
    texts: list[str] = []
    left = values[::-1]
    for _ in range(_MOST_VALUES):
        if not left:
            break
        kind = type(value := left.pop())
        if kind is str:
            if value.startswith(('{"', '["', "[{", "{\n")) and (inner := _decoded(value)):
                left.append(inner)
            elif len(value) > _HEAD + _TAIL:
                texts += () if _is_file(value) else (value[:_HEAD], value[-_TAIL:])
            elif not _is_file(value):
                texts.append(value)
        elif kind is dict:
            left += _contents(value)
        elif kind is list:
            if len(value) < _SHORTEST_VECTOR or not all(type(one) is float for one in value):
                left += reversed(value)
        elif kind is int or kind is float:
            texts.append(str(value))
    return list(filter(None, dict.fromkeys("\n".join(texts).split("\n"))))


def _decoded(text: str) -> Json:
    """A tool's arguments and results often come as JSON in a text. Its keys are keys too."""
    if len(text) <= _LONGEST_JSON_TEXT:
        with suppress(ValueError, msgspec.DecodeError, RecursionError):
            return msgspec.json.decode(text)
    return None


def _is_file(text: str) -> bool:
    return text.startswith("data:") and ";base64," in text[:100]


def _contents(value: dict[str, Json]) -> Iterable[Json]:
    """Last first."""
    is_envelope = not _SIGNS_OF_AN_ENVELOPE.isdisjoint(value)
    if not is_envelope and "type" not in value and "role" not in value and "object" not in value:
        return reversed(value.values())
    if value.get("$type") == "spliced":
        return [_spliced_in(value.get("splices"))]
    is_envelope |= any(value.get(key) in kinds for key, kinds in _ENVELOPES.items())
    return _without_labels(value, is_envelope)


def _without_labels(value: dict[str, Json], is_envelope: bool) -> Iterator[Json]:
    for key, inner in reversed(value.items()):
        if is_envelope and (key in _OF_AN_ENVELOPE or key == "object"):
            continue
        if inner not in _LABELS.get(key, ()) and not (key == "data" and "media_type" in value):
            yield inner


def _spliced_in(splices: Json) -> Json:
    if not isinstance(splices, list):
        return splices
    return [one[2:] if isinstance(one, list) else one for one in splices]
