"""LangGraph's MessagePack as JSON, and back. No class that a value names is imported here.

What JSON cannot say is an object with a `$type`. docs/reference/langgraph.md lists them.
"""

import math
from base64 import b64decode, b64encode
from typing import Any

import ormsgpack

from branchline.domain.json_values import Json

TAG = "$type"

_DEEPEST = 64
_PYDANTIC, _PYDANTIC_METHOD = 5, "model_validate_json"
NAMING_A_CLASS = range(6)
_ANY_MESSAGE: dict[str, Json] = {
    "additional_kwargs": {},
    "response_metadata": {},
    "name": None,
    "id": None,
}
# By role: the message's type, its class, and the fields that are left out while they are so.
_MESSAGES: dict[str, tuple[str, str, dict[str, Json]]] = {
    "user": ("human", "HumanMessage", _ANY_MESSAGE),
    "system": ("system", "SystemMessage", _ANY_MESSAGE),
    "assistant": (
        "ai",
        "AIMessage",
        _ANY_MESSAGE | {"tool_calls": [], "invalid_tool_calls": [], "usage_metadata": None},
    ),
    "tool": ("tool", "ToolMessage", _ANY_MESSAGE | {"artifact": None, "status": "success"}),
}
_ROLES = {
    (f"langchain_core.messages.{kind}", name): role for role, (kind, name, _) in _MESSAGES.items()
}


class _Extension:
    __slots__ = ("code", "value")

    def __init__(self, code: int, value: Any) -> None:
        self.code, self.value = code, value


def as_json(kind: str, data: bytes) -> Json:
    """From what a serializer made. Whatever would not come back the same stays opaque."""
    if kind == "null":
        return None
    if kind == "bytes":
        return _tagged(data, _DEEPEST)
    if kind == "msgpack":
        try:
            if _packed(tree := _unpacked(data)) == data:
                return _tagged(tree, _DEEPEST)
        except (ValueError, TypeError, RecursionError):
            pass
    return {TAG: "opaque", "format": kind, "base64": b64encode(data).decode()}


def as_typed(value: Json) -> tuple[str, bytes]:
    """For a serializer to load. A malformed tag raises LookupError, TypeError or ValueError."""
    if tag_of(value) == "opaque":
        return value["format"], b64decode(value["base64"], validate=True)
    return "msgpack", _packed(_untagged(value))


def tag_of(value: Json) -> Json:
    return value.get(TAG) if type(value) is dict else None


def with_messages(items: list[Json], before: Json) -> list[Json]:
    """In a list of messages, a person may write one as a bare `role` and `content`."""
    known = [*items, *before] if type(before) is list else items
    if not any(tag_of(item) == "message" for item in known):
        return items
    return [{**item, TAG: "message"} if _is_bare_message(item) else item for item in items]


def _is_bare_message(item: Json) -> bool:
    if type(item) is not dict or TAG in item or "content" not in item:
        return False
    return isinstance(role := item.get("role"), str) and role in _MESSAGES


def _unpacked(data: bytes) -> Any:
    return ormsgpack.unpackb(data, ext_hook=_read_extension, option=ormsgpack.OPT_NON_STR_KEYS)


def _read_extension(code: int, data: bytes) -> _Extension:
    return _Extension(code, _unpacked(data))


def _packed(tree: Any) -> bytes:
    return ormsgpack.packb(tree, default=_write_extension, option=ormsgpack.OPT_NON_STR_KEYS)


def _write_extension(extension: Any) -> ormsgpack.Ext:
    if type(extension) is not _Extension:
        raise TypeError
    return ormsgpack.Ext(extension.code, _packed(extension.value))


def _tagged(value: Any, room: int) -> Json:
    kind = type(value)
    if kind is str or kind is int or kind is bool or value is None:
        return value
    if room <= 0:
        raise ValueError("An event cannot hold a value this deep.")
    if kind is float:
        return value if math.isfinite(value) else {TAG: "float", "value": repr(value)}
    if kind is list or kind is tuple:
        return [_tagged(item, room - 1) for item in value]
    if kind is dict:
        if _has_plain_keys(value):
            return {key: _tagged(item, room - 1) for key, item in value.items()}
        return {TAG: "map", "items": _tagged(list(value.items()), room - 1)}
    if kind is bytes:
        return {TAG: "bytes", "base64": b64encode(value).decode()}
    if kind is not _Extension:
        raise TypeError
    return _tagged_extension(value.code, value.value, room - 1)


def _tagged_extension(code: int, parts: Any, room: int) -> Json:
    is_object = code in NAMING_A_CLASS and type(parts) is list and len(parts) in (3, 4)
    if not (is_object and all(type(name) is str for name in (*parts[:2], *parts[3:]))):
        return {TAG: "extension", "code": code, "value": _tagged(parts, room)}
    module, name, value, *method = parts
    role = _ROLES.get((module, name))
    if role and (code, method) == (_PYDANTIC, [_PYDANTIC_METHOD]) and _has_plain_keys(value):
        kind, _, usual = _MESSAGES[role]
        if value.get("type") == kind and "role" not in value and usual.keys() <= value.keys():
            fields = {
                key: _tagged(item, room)
                for key, item in value.items()
                if key != "type" and (key not in usual or item != usual[key])
            }
            return {"role": role, **fields, TAG: "message"}
    named = {TAG: "object", "module": module, "class": name, "code": code}
    return named | {"value": _tagged(value, room)} | ({"method": method[0]} if method else {})


def _has_plain_keys(value: Any) -> bool:
    return type(value) is dict and TAG not in value and all(type(key) is str for key in value)


def _untagged(value: Json) -> Any:
    if type(value) is list:
        return [_untagged(item) for item in value]
    if type(value) is not dict:
        return value
    if TAG not in value:
        return {key: _untagged(item) for key, item in value.items()}
    match value[TAG]:
        case "message":
            kind, name, usual = _MESSAGES[value["role"]]
            own = {key: _untagged(item) for key, item in value.items() if key not in (TAG, "role")}
            fields = {"content": own["content"], **usual, **own, "type": kind}
            module = f"langchain_core.messages.{kind}"
            return _Extension(_PYDANTIC, [module, name, fields, _PYDANTIC_METHOD])
        case "object":
            parts = [value["module"], value["class"], _untagged(value["value"])]
            return _Extension(value["code"], [*parts, *filter(None, [value.get("method")])])
        case "extension":
            return _Extension(value["code"], _untagged(value["value"]))
        case "map":
            return {_as_key(_untagged(key)): _untagged(item) for key, item in value["items"]}
        case "bytes":
            return b64decode(value["base64"], validate=True)
        case "float":
            return float(value["value"])
    raise ValueError(f"{value[TAG]!r} is not a {TAG} that can stand here")


def _as_key(key: Any) -> Any:
    return tuple(map(_as_key, key)) if type(key) is list else key
