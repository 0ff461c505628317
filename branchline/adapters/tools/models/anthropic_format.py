"""Messages and replies in the form of Anthropic's Messages API."""

from collections import defaultdict
from collections.abc import Iterator

import anthropic

from branchline.adapters.tools.models.messages import (
    Message,
    ProviderData,
    ToolCall,
    ToolResult,
    ToolUse,
    as_content,
)
from branchline.adapters.tools.models.replies import Reply, arguments_of
from branchline.application.catalog.ports import ToolRequest
from branchline.domain.json_values import Json


def written(conversation: list[Message]) -> dict[str, Json]:
    """The request's `messages` and `system`."""
    messages: list[Json] = []
    system: list[Json] = []
    for before, message in zip([None, *conversation], conversation, strict=False):
        if isinstance(message, ToolResult):
            # The results of parallel calls belong in one message.
            if not isinstance(before, ToolResult):
                messages.append({"role": "user", "content": []})
            messages[-1]["content"].append(_result_block(message))
        elif isinstance(message, ToolUse):
            messages.append({"role": "assistant", "content": _use_blocks(message)})
        elif message["role"] in ("system", "developer"):
            system += filter(None, [message["content"]])
        else:
            messages.append(message)
    return {"messages": messages} | ({"system": _joined(system)} if system else {})


def _joined(contents: list[Json]) -> Json:
    if all(isinstance(one, str) for one in contents):
        return "\n\n".join(contents)
    return [block for one in contents for block in _blocks(one)]


def _blocks(content: Json) -> list[Json]:
    """The API refuses a block of blank text."""
    if isinstance(content, list):
        return content
    return [{"type": "text", "text": content}] if content.strip() else []


def _result_block(result: ToolResult) -> Json:
    content = as_content(result.content)
    block = {"type": "tool_result", "tool_use_id": result.tool_call_id, "content": content}
    return block | ({"is_error": True} if result.is_error else {})


def _use_blocks(message: ToolUse) -> list[Json]:
    """The reply's own blocks, if they were kept, in their order and with any edits."""
    text = message.content or ""
    calls = {
        call.id: {"type": "tool_use", "id": call.id, "name": call.name, "input": call.arguments}
        for call in message.tool_calls
    }
    kept = message.tool_calls[0].provider_data.anthropic_blocks
    is_edited = text != "".join(str(one.get("text")) for one in kept if one.get("type") == "text")
    blocks, new_text = [], _blocks(text) if is_edited else []
    for block in kept:
        if block.get("type") == "text":
            blocks += [block] if str(block.get("text")).strip() and not is_edited else []
        elif block.get("type") != "tool_use":
            blocks.append(block)
        elif call := calls.pop(str(block.get("id")), None):
            blocks += [*new_text, block | call]
            new_text = []
    return [*blocks, *new_text, *calls.values()]


class MessagesReply(Reply):
    broken_connection = anthropic.APIConnectionError

    def __init__(self, request: ToolRequest) -> None:
        super().__init__(request)
        self._blocks: dict[int, Json] = {}
        self._inputs: defaultdict[int, str] = defaultdict(str)
        self._usage: dict[str, Json] = {}

    def take(self, document: Json) -> None:
        self._count(document.get("usage"))
        match document.get("type", "message"):
            case "message_start":
                self._count(document["message"].get("usage"), is_last=False)
            case "content_block_start":
                self._start(document["index"], document["content_block"])
            case "content_block_delta":
                self._extend(document["index"], document["delta"])
            case "message_delta":
                self._stop(document["delta"])
            case "message":
                for index, block in enumerate(document["content"]):
                    self._start(index, block)
                self._stop(document)

    def tool_calls(self) -> Iterator[ToolCall]:
        for index, block in self._blocks.items():
            if block["type"] == "tool_use" or self._inputs[index]:
                given = self._inputs[index] or block.get("input")
                block["input"] = arguments_of(block.get("name"), given)
        blocks = list(self._blocks.values())
        # Thinking, and the work of the provider's own tools, must go back as it came.
        kept = [] if all(map(_is_plain, blocks)) else blocks
        for block in blocks:
            if block["type"] == "tool_use":
                yield ToolCall(block.get("id"), block["name"], block["input"], ProviderData(kept))
                kept = []

    def _start(self, index: int, block: Json) -> None:
        self._blocks[index] = block
        if block["type"] == "text":
            self.add(block.setdefault("text", ""))

    def _extend(self, index: int, delta: Json) -> None:
        block = self._blocks.setdefault(index, {"type": "text", "text": ""})
        match delta["type"]:
            case "input_json_delta":
                self._inputs[index] += delta["partial_json"]
            case "citations_delta":
                block["citations"] = [*(block.get("citations") or ()), delta["citation"]]
            case kind:
                if kind == "text_delta":
                    self.add(delta["text"])
                for key, piece in delta.items():
                    if key != "type" and isinstance(piece, str):
                        block[key] = (block.get(key) or "") + piece

    def _stop(self, ending: Json) -> None:
        self.end(ending.get("stop_reason"))
        self.refusal = (ending.get("stop_details") or {}).get("explanation") or ""

    def _count(self, usage: Json, *, is_last: bool = True) -> None:
        """A later count may leave out some of an earlier one."""
        if usage:
            self._usage |= {name: count for name, count in usage.items() if count}
            self.count(self._usage | {"uncounted": not is_last})


def _is_plain(block: Json) -> bool:
    """Whether the output's text and calls say all that it does."""
    more = {key for key, value in block.items() if value and value != {"type": "direct"}}
    return block["type"] == "text" or (
        block["type"] == "tool_use" and more <= {"type", "id", "name", "input"}
    )
