"""Channel values to JSON and back, through the user's serializer, an item of a list at a time.

Users change messages in place, so an object's identity proves nothing. An item is known by a
fingerprint of its contents, and every load makes new objects.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import ormsgpack
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage, ToolMessage
from langgraph.checkpoint.serde.base import SerializerProtocol
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer

from branchline.domain.errors import BadInput, quoted
from branchline.domain.json_values import Json, decode, encode
from branchline.integrations.langgraph.tagged import TAG, as_json, as_typed, tag_of

_MESSAGES = {
    cls: set(cls.model_fields) for cls in (HumanMessage, AIMessage, SystemMessage, ToolMessage)
}
_BLANKS = {"user": HumanMessage(""), "assistant": AIMessage(""), "system": SystemMessage("")}
_OF_TEXT = {TAG, "role", "content", "id", "name", "response_metadata", "usage_metadata"}
_NUMBERS = (int, float, bool)
_SELF_CONTAINED = ("msgpack", "null", "bytes", "bytearray")
_ONLY_PLAIN_DATA = (
    ormsgpack.OPT_PASSTHROUGH_DATACLASS
    | ormsgpack.OPT_PASSTHROUGH_DATETIME
    | ormsgpack.OPT_PASSTHROUGH_ENUM
    | ormsgpack.OPT_PASSTHROUGH_UUID
)
_set = object.__setattr__

Check = Callable[[str, bytes], None]
"""Sees a format and its bytes before the serializer does, and raises to refuse them."""

Fingerprint = tuple[Any, bytes]
"""A message's class and its packed fields, or else what the serializer makes before encryption."""


class Memo:
    """The items of one thread's lists that have been dumped or loaded."""

    def __init__(self) -> None:
        self.dumped: dict[Fingerprint, Json] = {}
        self.loaded: dict[int, tuple[Json, Any, bytes]] = {}
        """By the id of the JSON, which is held so that the id stays its own: how to load it."""
        self.size = 0


class Codec:
    def __init__(self, serde: SerializerProtocol, check: Check | None = None) -> None:
        self.serde, self._check = serde, check
        self._clear = serde.serde if type(serde) is EncryptedSerializer else serde
        self._is_standard = type(self._clear) is JsonPlusSerializer
        self._is_transparent = self._is_standard and self._clear is serde

    @cached_property
    def unencrypted(self) -> "Codec":
        """For metadata, which LangGraph's own database savers leave readable too."""
        return Codec(self._clear if self._is_standard else JsonPlusSerializer(), self._check)

    def dump(self, value: Any, memo: Memo) -> Json:
        if _goes_by_item(value):
            items, dumped = [], memo.dumped
            for item in value:
                fingerprint = self._fingerprint(item)
                if fingerprint not in dumped:
                    kind, data = fingerprint
                    if kind not in _MESSAGES and kind not in _SELF_CONTAINED:
                        break  # a pickle keeps what its items share
                    if kind in _MESSAGES or self._clear is not self.serde:
                        kind, data = self.serde.dumps_typed(item)
                    dumped[fingerprint] = as_json(kind, data)
                    memo.size += len(data)
                items.append(dumped[fingerprint])
            else:
                return items
        if self._is_transparent and _is_its_own_json(value):
            return value
        return as_json(*self.serde.dumps_typed(value))

    def load(self, value: Json, memo: Memo, name: str) -> Any:
        """`name` says in an error what the value is of."""
        if not _goes_by_item(value):
            return self._load_whole(value, name)
        items, loaded, unpack = [], memo.loaded, ormsgpack.unpackb
        for stored in value:
            if (known := loaded.get(id(stored)) or self._learn_text(stored, memo)) is None:
                item = self._load_first(stored, memo, name)
            elif type(cls := known[1]) is str:
                item = self._loads(cls, known[2], stored)
            else:
                # These fields came out of validation, which takes ten times as long as this.
                item = cls.__new__(cls)
                _set(item, "__dict__", unpack(known[2]))
                _set(item, "__pydantic_fields_set__", _MESSAGES[cls].copy())
                _set(item, "__pydantic_extra__", {})
                _set(item, "__pydantic_private__", None)
            items.append(item)
        return items

    def _learn_text(self, stored: Json, memo: Memo) -> tuple[Json, Any, bytes] | None:
        """A message of text alone, which validation would leave as it is."""
        if not (self._is_standard and tag_of(stored) == "message" and stored.keys() <= _OF_TEXT):
            return None
        fields = {key: value for key, value in stored.items() if key != TAG}
        blank = _BLANKS.get(str(fields.pop("role", None)))
        if not (blank and type(fields.get("content")) is type(fields.get("id", "")) is str):
            return None
        try:
            packed = ormsgpack.packb(blank.__dict__ | fields)
        except TypeError:
            return None
        if TAG.encode() in packed or not fields.keys() <= blank.__dict__.keys():
            return None
        memo.dumped[type(blank), packed] = stored
        memo.size += len(packed)
        known = memo.loaded[id(stored)] = stored, type(blank), packed
        return known

    def _load_whole(self, value: Json, name: str) -> Any:
        if type(value) is not dict and type(value) is not list:
            return value
        if self._is_standard and TAG.encode() not in (text := encode(value)):
            return decode(text)
        return self._loads(*_typed(value, name), value)

    def _load_first(self, stored: Json, memo: Memo, name: str) -> Any:
        if type(stored) is not dict and type(stored) is not list:
            return stored
        typed = _typed(stored, name)
        item = self._loads(*typed, stored)
        fingerprint = self._message_fingerprint(item)
        kind, data = fingerprint or typed
        memo.loaded[id(stored)] = stored, kind, data
        memo.size += len(typed[1])
        if fingerprint is None and self._clear is not self.serde and "+" in typed[0]:
            fingerprint = self._fingerprint(item)  # encrypted again, it would look changed
        if fingerprint and (fingerprint[0] in _MESSAGES or fingerprint[0] in _SELF_CONTAINED):
            memo.dumped[fingerprint] = stored
        return item

    def _loads(self, kind: str, data: bytes, stored: Json) -> Any:
        serde = self.serde if tag_of(stored) == "opaque" else self._msgpack_reader
        if self._check:
            self._check(kind, data)
        return serde.loads_typed((kind, data))

    @cached_property
    def _msgpack_reader(self) -> SerializerProtocol:
        """An edit is plain JSON, whatever the serializer writes."""
        reads_it = self._is_standard or self._clear.dumps_typed([])[0].startswith("msgpack")
        return self.serde if reads_it else JsonPlusSerializer(allowed_msgpack_modules=None)

    def _fingerprint(self, item: Any) -> Fingerprint:
        if found := self._message_fingerprint(item):
            return found
        kind, data = self._clear.dumps_typed(item)
        return kind, bytes(data)

    def _message_fingerprint(self, item: Any) -> Fingerprint | None:
        if (cls := type(item)) not in _MESSAGES or item.__pydantic_extra__ or not self._is_standard:
            return None
        try:
            return cls, ormsgpack.packb(item.__dict__, option=_ONLY_PLAIN_DATA)
        except TypeError:
            return None


def _is_its_own_json(value: Any) -> bool:
    if type(value) is int:
        return abs(value) < 2**63
    return value is None or type(value) is bool or (type(value) is str and value.isascii())


def _goes_by_item(value: Any) -> bool:
    return type(value) is list and not (value and all(type(item) in _NUMBERS for item in value))


def _typed(value: Json, name: str) -> tuple[str, bytes]:
    try:
        return as_typed(value)
    except (LookupError, TypeError, ValueError) as error:
        raise BadInput(
            f"The value of {quoted(name)} cannot be given to LangGraph ({error!r}). "
            "Correct it with another edit, or fork from before it."
        ) from error
