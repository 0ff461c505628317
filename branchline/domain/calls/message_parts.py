"""What a message is made of, read from the content blocks of any provider or framework."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from branchline.domain.json_values import Json, Path, as_text


class PartKind(StrEnum):
    TEXT = "TEXT"
    REASONING = "REASONING"
    TOOL_CALL = "TOOL_CALL"
    TOOL_RESULT = "TOOL_RESULT"
    ATTACHMENT = "ATTACHMENT"
    DATA = "DATA"
    """Anything else, malformed things too."""


class Part(NamedTuple):
    kind: PartKind
    path: Path
    """Where `value` is, within the value that was searched."""
    value: Json
    """As it is stored: text, a tool's arguments or result, or a whole block."""
    name: str | None = None
    """A tool's, or the type of a block."""
    call_id: str | None = None
    is_error: bool = False

    @property
    def text(self) -> str:
        if self.kind is PartKind.ATTACHMENT:
            return _described(self.value)
        return "" if self.value is None else as_text(self.value)


# By a block's type, the key that has its text.
_TEXTS = {
    **dict.fromkeys(("text", "input_text", "output_text"), ("text", "content")),
    **dict.fromkeys(("text-content", "structured-content"), ("content",)),
    "refusal": ("refusal",),
    "speech": ("transcript",),
}
_THOUGHTS = {"thinking", "redacted_thinking", "reasoning"}
_ATTACHMENTS = {
    *("image", "image_url", "input_image", "audio", "input_audio", "video", "file", "input_file"),
    *("document", "image-url", "audio-url", "video-url", "document-url", "binary", "uploaded-file"),
}
_CALLS = ("_call", "-call", "tool_use")
_RESULTS = ("_call_output", "tool_result", "tool-return")
_ARGUMENTS = ("arguments", "args", "input", "action", "actions", "operation", "queries", "code")
_CALL_IDS = ("call_id", "tool_call_id", "toolCallId", "tool_use_id", "id")
_FAILURES = ("error", "failed", "denied")
_LONGEST_ADDRESS = 300


def parts_of(content: Json, path: Path) -> list[Part]:
    """Of a message's content: text, a block, or a list of either."""
    if isinstance(content, list):
        return [part for at, one in enumerate(content) for part in block_parts(one, (*path, at))]
    return block_parts(content, path)


def block_parts(block: Json, path: Path) -> list[Part]:
    if isinstance(block, str):
        return [Part(PartKind.TEXT, path, block)] if block else []
    if not isinstance(block, dict):
        return [] if block is None else [Part(PartKind.DATA, path, block)]
    kind = type_of(block)
    for key in _TEXTS.get(kind or "text", ()):
        if isinstance(block.get(key), str) and (kind or len(block) == 1):
            return block_parts(block[key], (*path, key))
    if kind in _THOUGHTS:
        return list(_thoughts(block, path)) or [Part(PartKind.REASONING, path, None)]
    if kind in _ATTACHMENTS:
        return [Part(PartKind.ATTACHMENT, path, block, kind)]
    if is_result(kind):
        return [tool_result(block, path)]
    if is_call(kind) or (not kind and "tool_name" in block):
        call = tool_call(block, path)
        # A tool that the provider runs has its result in the same item.
        key = next((key for key in ("output", "outputs", "results") if block.get(key)), "")
        if not key:
            return [call]
        return [call, call._replace(kind=PartKind.TOOL_RESULT, path=(*path, key), value=block[key])]
    return [Part(PartKind.DATA, path, block, kind or None)]


def type_of(block: dict[str, Json]) -> str:
    return text_at(block, "part_kind", "type", "kind") or ""


def is_call(kind: str) -> bool:
    return kind.endswith(_CALLS)


def is_result(kind: str) -> bool:
    return kind.endswith(_RESULTS)


def tool_call(call: Json, path: Path) -> Part:
    if not isinstance(call, dict):
        return Part(PartKind.DATA, path, call)
    call_id, kind = text_at(call, *_CALL_IDS), type_of(call)
    for key in ("function", "custom"):
        if isinstance(call.get(key), dict):
            call, path = call[key], (*path, key)
    name = text_at(call, "name", "tool_name") or (is_call(kind) and kind.removesuffix("_call"))
    if not name:
        return Part(PartKind.DATA, path, call)
    key = next((key for key in _ARGUMENTS if key in call), "args")
    is_invalid = kind == "invalid_tool_call"
    return Part(PartKind.TOOL_CALL, (*path, key), call.get(key), name, call_id, is_invalid)


def tool_result(result: dict[str, Json], path: Path) -> Part:
    key = "output" if "output" in result else "content"
    value, path = result.get(key), (*path, key)
    if isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
        inner = block_parts(value[0], (*path, 0)) if type_of(value[0]) in _TEXTS else []
        if inner:
            value, path = inner[0].value, inner[0].path
    is_error = (
        True in (result.get("is_error"), result.get("isError"))
        or text_at(result, "outcome", "status") in _FAILURES
        or type_of(result) == "retry-prompt"
    )
    name, call_id = text_at(result, "name", "tool_name"), text_at(result, *_CALL_IDS)
    return Part(PartKind.TOOL_RESULT, path, value, name, call_id, is_error)


def text_at(value: dict[str, Json], *keys: str) -> str | None:
    """That of the first of these keys to have any."""
    for key in keys:
        if (found := value.get(key)) and isinstance(found, str):
            return found
    return None


def _thoughts(block: dict[str, Json], path: Path) -> Iterator[Part]:
    for key in ("thinking", "reasoning", "summary", "content"):
        if isinstance(found := block.get(key), list):
            for at, one in enumerate(found):
                if isinstance(one, dict) and text_at(one, "text"):
                    yield Part(PartKind.REASONING, (*path, key, at, "text"), one["text"])
        elif found and isinstance(found, str):
            yield Part(PartKind.REASONING, (*path, key), found)


def _described(block: dict[str, Json]) -> str:
    """An attachment's name, address or media type, and never its bytes."""
    holders = [block, *(one for one in block.values() if isinstance(one, dict))]
    for key in ("filename", "title", "url", "image_url", "file_id", "media_type", "mime_type"):
        for holder in holders:
            if found := text_at(holder, key):
                found = found[:_LONGEST_ADDRESS]
                return found[5:].split(",")[0].split(";")[0] if found[:5] == "data:" else found
    return ""
