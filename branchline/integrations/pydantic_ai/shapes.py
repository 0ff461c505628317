"""Messages and arguments as readable JSON that is the same on every replay."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from hashlib import sha256
from typing import Any

from pydantic import BaseModel, Secret, SecretBytes, SecretStr
from pydantic_ai import ModelRequest, ModelResponse
from pydantic_core import to_jsonable_python

from branchline.domain.json_values import Json, encode
from branchline.integrations.models.event_streams import storable

SECRETS = (Secret, SecretStr, SecretBytes)
# Of Pydantic AI's own classes: what says when or in which run, what no model is sent, and keys.
_LEFT_OUT = {
    *("timestamp", "request_timestamp", "duration", "run_id", "conversation_id", "enqueue_id"),
    *("origin", "usage", "history_digest", "failed_attempts", "workspace_ref", "provider_url"),
    *("metadata", "timeout", "durable", "sequential", "toolset_id", "ui_visibility"),
    "capability_id",  # drawn anew for each run, unless the capability was given one
    "record_id",
    *("authorization_token", "headers"),
}
_KINDS = ("kind", "part_kind", "event_kind")
_FRAMEWORKS = "__pydantic_ai__"


def stored(value: object) -> Json:
    return storable(_shaped(value))


def leaf(value: object) -> Json:
    """A value with no parts to look into. One with no JSON form is known only by its class."""
    if isinstance(value, bytes | bytearray):
        return {"bytes": len(value), "sha256": sha256(value).hexdigest()}
    if isinstance(value, Enum):
        return _shaped(value.value)
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if not isinstance(value, Iterator):  # reading one would use it up
        try:
            return to_jsonable_python(value)
        except Exception:
            pass
    return f"<{type(value).__qualname__}>"


def _shaped(value: Any) -> Json:
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): _shaped(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_shaped(one) for one in value]
    if isinstance(value, set | frozenset):
        return sorted(map(stored, value), key=encode)
    if isinstance(value, SECRETS):
        return leaf(repr(value.get_secret_value()).encode())
    if isinstance(value, BaseModel):
        return _shaped(value.model_dump(warnings=False))
    if is_dataclass(value) and not isinstance(value, type):
        if type(value).__module__.startswith("pydantic_ai."):
            return _of_the_library(value)
        return {one.name: _shaped(getattr(value, one.name)) for one in fields(value)}
    return leaf(value)


def _of_the_library(value: Any) -> dict[str, Json]:
    """Defaults are left out, so that a release which adds a field changes no call's identity."""
    shaped = {}
    for field in fields(value):
        name, one = field.name, getattr(value, field.name, None)
        if name in _LEFT_OUT or name.startswith("_") or one is None:
            continue
        is_default = (type(one) is type(field.default) and one == field.default) or (
            callable(field.default_factory) and not one
        )
        if name in _KINDS or not is_default:
            shaped[name] = _shaped(one)
    if isinstance(value, ModelRequest | ModelResponse):
        shaped.get("provider_details", {}).pop("timestamp", None)
        if notes := (value.metadata or {}).get(_FRAMEWORKS):
            shaped["metadata"] = {_FRAMEWORKS: _shaped(notes)}
    return shaped
