"""Anthropic's Messages."""

from collections.abc import Iterator

from pydantic_core import from_json

from branchline.domain.json_values import Json, encode
from branchline.integrations.models.api import Api, Assembly, objects, text_at

_TOOL_USES = {"tool_use", "server_tool_use", "mcp_tool_use"}
_ENDING = ("stop_reason", "stop_sequence", "stop_details", "container")


class MessagesAssembly(Assembly):
    def __init__(self, request: dict[str, Json]) -> None:
        super().__init__(request)
        self._blocks: dict[int, dict[str, Json]] = {}
        self._inputs: dict[int, str] = {}

    def take(self, event: Json) -> str:
        match event["type"]:
            case "message_start":
                self.reply = event["message"] | {"content": event["message"].get("content") or []}
            case "content_block_start":
                block = self._blocks[event["index"]] = event["content_block"]
                self.reply["content"].append(block)
                if block["type"] == "fallback":
                    self.reply["model"] = block["to"]["model"]
                return str(block["text"]) if block["type"] == "text" else ""
            case "content_block_delta":
                return self._add(event["index"], event["delta"])
            case "message_delta":
                more = {k: v for k, v in event.items() if k not in ("type", "delta", "usage")}
                self.reply |= _given(event["delta"] | more)
                # Its counts are totals so far.
                self.reply["usage"] = self.reply.get("usage", {}) | _given(event.get("usage") or {})
            case "message_stop":
                for index, text in self._inputs.items():
                    # A reply that ran out of tokens may end inside a tool's input.
                    if text.strip():
                        self._blocks[index]["input"] = from_json(text, allow_partial=True)
                self.has_ended = True
        return ""

    def _add(self, index: int, delta: dict[str, Json]) -> str:
        block = self._blocks[index]
        match delta["type"]:
            case "text_delta":
                block["text"] += delta["text"]
                return str(delta["text"])
            case "thinking_delta":
                block["thinking"] += delta["thinking"]
            case "input_json_delta":
                self._inputs[index] = self._inputs.get(index, "") + delta["partial_json"]
            case "citations_delta":
                block["citations"] = [*(block.get("citations") or ()), delta["citation"]]
            case _:
                block |= {key: value for key, value in delta.items() if key != "type"}
        return ""


def _given(values: dict[str, Json]) -> dict[str, Json]:
    return {key: value for key, value in values.items() if value is not None}


class Messages(Api):
    name, path, holder = "messages", "/v1/messages", "content"
    assembly = MessagesAssembly

    def filled(self, reply: Json, request: dict[str, Json]) -> dict[str, Json]:
        if isinstance(reply, str):
            reply = {"content": [{"type": "text", "text": reply}]}
        blocks = [_block(at, one) for at, one in enumerate(objects(reply, "content"))]
        uses_tools = any(one["type"] == "tool_use" for one in blocks)
        ending = reply.get("stop_reason")
        if ending is None or (ending == "tool_use" and not uses_tools):
            ending = "tool_use" if uses_tools else "end_turn"
        head = {"id": "msg_edited", "type": "message", "role": "assistant"}
        usage = {"input_tokens": 0, "output_tokens": 0} | (reply.get("usage") or {})
        ours = {"content": blocks, "stop_reason": ending, "usage": usage}
        return {**head, "model": request.get("model"), **reply, **ours}

    def events(self, reply: dict[str, Json], request: dict[str, Json]) -> Iterator[Json]:
        ending = {key: reply[key] for key in _ENDING if key in reply}
        opening: dict[str, Json] = reply | dict.fromkeys(ending) | {"content": []}
        opening["usage"] = reply["usage"] | {"output_tokens": 0}
        yield {"type": "message_start", "message": opening}
        for index, block in enumerate(reply["content"]):
            empty, deltas = _in_pieces(block)
            yield {"type": "content_block_start", "index": index, "content_block": block | empty}
            for delta in deltas:
                yield {"type": "content_block_delta", "index": index, "delta": delta}
            yield {"type": "content_block_stop", "index": index}
        yield {"type": "message_delta", "delta": ending, "usage": reply["usage"]}
        yield {"type": "message_stop"}


def _block(index: int, block: dict[str, Json]) -> dict[str, Json]:
    kind = text_at(block, "type")
    if kind in ("text", "thinking"):
        text_at(block, kind)
    if kind in _TOOL_USES:
        text_at(block, "name")
        return {"type": kind, "id": f"toolu_edited_{index}", "input": {}} | block
    return block


def _in_pieces(block: dict[str, Json]) -> tuple[dict[str, Json], list[Json]]:
    """What a block lacks when it starts, and the deltas that bring it."""
    if block["type"] == "text":
        cited = [{"type": "citations_delta", "citation": c} for c in block.get("citations") or ()]
        empty: dict[str, Json] = {"text": ""} | ({"citations": []} if cited else {})
        return empty, [*cited, {"type": "text_delta", "text": block["text"]}]
    if block["type"] == "thinking":
        keys = [key for key in ("thinking", "signature") if key in block]
        return dict.fromkeys(keys, ""), [{"type": f"{key}_delta", key: block[key]} for key in keys]
    if block["type"] in _TOOL_USES:
        whole = encode(block["input"]).decode()
        return {"input": {}}, [{"type": "input_json_delta", "partial_json": whole}]
    if block["type"] == "compaction":
        rest = {key: block[key] for key in ("content", "encrypted_content") if key in block}
        return dict.fromkeys(rest), [{"type": "compaction_delta"} | rest]
    return {}, []
