"""OpenAI's Responses."""

from collections.abc import Iterator

from branchline.domain.json_values import Json, as_text
from branchline.integrations.models.api import Api, Assembly, objects, text_at

_FINAL = {"response.completed", "response.incomplete", "response.failed"}
# By the type of an item or of a part: the key that is streamed, and the name of its events.
_STREAMED = {
    "function_call": ("arguments", "function_call_arguments"),
    "mcp_call": ("arguments", "mcp_call_arguments"),
    "custom_tool_call": ("input", "custom_tool_call_input"),
    "output_text": ("text", "output_text"),
    "refusal": ("refusal", "refusal"),
    "reasoning_text": ("text", "reasoning_text"),
    "summary_text": ("text", "reasoning_summary_text"),
}
_PARTS = {"summary": "reasoning_summary_part", "content": "content_part"}
_NO_USAGE = {
    "input_tokens": 0,
    "input_tokens_details": {"cached_tokens": 0},
    "output_tokens": 0,
    "output_tokens_details": {"reasoning_tokens": 0},
    "total_tokens": 0,
}


class ResponsesAssembly(Assembly):
    def __init__(self, request: dict[str, Json]) -> None:
        super().__init__(request)
        self._items: dict[int, Json] = {}

    def take(self, event: Json) -> str:
        if not isinstance(event, dict):  # gateways add `[DONE]`
            return ""
        if event["type"] == "response.output_text.delta":
            return str(event["delta"])
        if event["type"] == "response.output_item.done":
            self._items[event["output_index"]] = event["item"]
        elif event["type"] in _FINAL:
            self.reply, self.has_ended = event["response"], True
            if not self.reply.get("output"):
                self.reply["output"] = [self._items[index] for index in sorted(self._items)]
        return ""


class Responses(Api):
    name, path, holder = "responses", "/responses", "output"
    assembly = ResponsesAssembly

    def is_answer(self, reply: dict[str, Json]) -> bool:
        has_ended = reply.get("status") in (None, "completed", "incomplete")
        return has_ended and super().is_answer(reply)

    def filled(self, reply: Json, request: dict[str, Json]) -> dict[str, Json]:
        if isinstance(reply, str):
            part = {"type": "output_text", "text": reply}
            reply = {"output": [{"type": "message", "content": [part]}]}
        items = [_item(at, one) for at, one in enumerate(objects(reply, "output"))]
        head = {"id": "resp_edited", "object": "response", "created_at": 0, "status": "completed"}
        tools = {"tools": [], "tool_choice": "auto", "parallel_tool_calls": True}
        rest = {"model": request.get("model"), "usage": _NO_USAGE}
        return {**head, **tools, **rest, **reply, "output": items}

    def events(self, reply: dict[str, Json], request: dict[str, Json]) -> Iterator[Json]:
        for number, (kind, event) in enumerate(_events(reply)):
            yield {"type": f"response.{kind}", "sequence_number": number} | event


def _item(index: int, item: dict[str, Json]) -> dict[str, Json]:
    kind = text_at(item, "type")
    if kind == "message":
        parts = [_part(one) for one in objects(item, "content")]
        head = {"id": f"msg_edited_{index}", "role": "assistant", "status": "completed"}
        return head | item | {"content": parts}
    if kind == "function_call":
        text_at(item, "name")
        head = {"id": f"fc_edited_{index}", "call_id": f"call_edited_{index}"}
        return head | item | {"arguments": as_text(item.get("arguments", {}))}
    return item


def _part(part: dict[str, Json]) -> dict[str, Json]:
    if text_at(part, "type") != "output_text":
        return part
    text_at(part, "text")
    return part | {"annotations": part.get("annotations", [])}


def _events(reply: dict[str, Json]) -> Iterator[tuple[str, dict[str, Json]]]:
    opening: dict[str, Json] = reply | {"status": "in_progress", "output": [], "usage": None}
    yield "created", {"response": opening}
    yield "in_progress", {"response": opening}
    for index, item in enumerate(reply["output"]):
        has_parts = item["type"] in ("message", "reasoning")
        lists = [key for key in _PARTS if has_parts and item.get(key)]
        begun: dict[str, Json] = _emptied(item) | {key: [] for key in lists}
        begun |= {"status": "in_progress"} if item.get("status") else {}
        yield "output_item.added", {"output_index": index, "item": begun}
        place = {"item_id": item.get("id"), "output_index": index}
        yield from _text_events(item, place)
        for key in lists:
            for number, part in enumerate(item[key]):
                within = place | {f"{key}_index": number}
                yield f"{_PARTS[key]}.added", within | {"part": _emptied(part)}
                yield from _text_events(part, within)
                yield f"{_PARTS[key]}.done", within | {"part": part}
        yield "output_item.done", {"output_index": index, "item": item}
    yield "incomplete" if reply["status"] == "incomplete" else "completed", {"response": reply}


def _emptied(whole: dict[str, Json]) -> dict[str, Json]:
    if whole["type"] not in _STREAMED:
        return whole
    annotations: dict[str, Json] = {"annotations": []} if "annotations" in whole else {}
    return whole | {_STREAMED[whole["type"]][0]: ""} | annotations


def _text_events(
    whole: dict[str, Json], place: dict[str, Json]
) -> Iterator[tuple[str, dict[str, Json]]]:
    if whole["type"] not in _STREAMED:
        return
    key, name = _STREAMED[whole["type"]]
    more = {"logprobs": whole.get("logprobs") or []} if name == "output_text" else {}
    yield f"{name}.delta", place | more | {"delta": whole[key]}
    for number, annotation in enumerate(whole.get("annotations") or ()):
        noted = {"annotation_index": number, "annotation": annotation}
        yield f"{name}.annotation.added", place | noted
    named = {"name": whole["name"]} if whole["type"] == "function_call" else {}
    yield f"{name}.done", place | more | named | {key: whole[key]}
