"""Messages and replies in the form of chat completions."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from branchline.adapters.tools.models.errors import error_in, is_known_failure
from branchline.adapters.tools.models.messages import (
    Message,
    ProviderData,
    ToolCall,
    ToolResult,
    ToolUse,
    as_content,
)
from branchline.adapters.tools.models.replies import Reply, arguments_of
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.json_values import Json, as_text


def written(message: Message) -> Json:
    if isinstance(message, ToolResult):
        content = as_content(message.content)
        # The protocol has no flag for a failure.
        if message.is_error and isinstance(content, str):
            content = f"Error: {content}"
        return {"role": "tool", "tool_call_id": message.tool_call_id, "content": content}
    if isinstance(message, ToolUse):
        calls = [_written_call(call) for call in message.tool_calls]
        reasoning = message.tool_calls[0].provider_data.openai_message
        own = {"role": "assistant", "content": message.content or None, "tool_calls": calls}
        return reasoning | own
    return message


def _written_call(call: ToolCall) -> Json:
    kept = {"type": "function", "id": call.id} | call.provider_data.openai_call
    text = as_text(call.arguments)
    if kept["type"] == "custom":
        return kept | {"custom": {"name": call.name, "input": text}}
    return kept | {"function": {"name": call.name, "arguments": text}}


@dataclass
class _PartialCall:
    index: int | None
    id: str = ""
    name: str = ""
    arguments: list[str] = field(default_factory=list)
    kept: dict[str, Json] = field(default_factory=dict)

    def is_over(self, index: int | None, id: str, arguments: str) -> bool:
        """Whether a piece that names a tool begins the next call.

        Gemini and Ollama give parallel calls no index, or the same one, and sometimes no id.
        """
        if not self.name:
            return False
        if id:
            return id != self.id
        is_closed = bool(self.arguments) and self.arguments[-1].endswith("}")
        return index is None or (is_closed and arguments.startswith("{"))


class ChatReply(Reply):
    def __init__(self, request: ToolRequest) -> None:
        super().__init__(request)
        self._calls: list[_PartialCall] = []
        self._reasoning: dict[str, Json] = {}
        self._has_media = False

    def error_in(self, document: Json) -> Json:
        """OpenRouter may put it in the choice."""
        choices = document.get("choices") if isinstance(document, dict) else None
        return error_in(document) or error_in(choices)

    def take(self, document: Json) -> None:
        if usage := document.get("usage"):
            self.count(usage | {"service_tier": document.get("service_tier")})
        for choice in (document.get("choices") or ())[:1]:
            is_delta = choice.get("delta") is not None or "message" not in choice
            message = choice.get("delta" if is_delta else "message") or {}
            self._take_message(message, is_delta)
            if self.refusal:
                self.end("refusal")
            # OpenRouter can say `stop` where its upstream said that it failed.
            if is_known_failure(native := choice.get("native_finish_reason")):
                self.end(native)
            # Some servers name no ending on a reply that they send in one piece.
            is_sent_whole = not is_delta and bool(self.text or self._calls)
            self.end(choice.get("finish_reason") or ("stop" if is_sent_whole else None))

    def tool_calls(self) -> Iterator[ToolCall]:
        if self._has_media and not (self.text or self._calls):
            message = "The reply is only audio or images, which a model tool cannot give."
            raise ToolError("InvalidReply", message, permanent=True)
        for call in self._calls:
            text = "".join(call.arguments)
            arguments = text if call.kept.get("type") == "custom" else arguments_of(call.name, text)
            reasoning = self._reasoning if call is self._calls[0] else {}
            kept = ProviderData(openai_message=reasoning, openai_call=call.kept)
            yield ToolCall(call.id, call.name, arguments, kept)

    def _take_message(self, message: Json, is_delta: bool) -> None:
        content = message.get("content")
        for part in content if isinstance(content, list) else [content]:
            if not isinstance(part, dict):
                self.add(part)
            elif (kind := part.get("type", "text")) in ("text", "output_text"):
                self.add(part["text"])
            elif kind == "refusal":
                self.refusal += part["refusal"]
            elif kind == "image_url":
                self._has_media = True
        self.refusal += message.get("refusal") or ""
        self._has_media |= bool(message.get("audio") or message.get("images"))
        self._keep_reasoning(message)
        older = [{"function": call}] if (call := message.get("function_call")) else []
        for piece in message.get("tool_calls") or older:
            self._take_call(piece, is_delta)

    def _take_call(self, piece: Json, is_delta: bool) -> None:
        body = piece.get("custom") or piece.get("function") or {}
        id, name, index = str(piece.get("id") or ""), body.get("name"), piece.get("index")
        given = as_text(body.get("arguments") or body.get("input") or "")
        call = next((one for one in reversed(self._calls) if index in (None, one.index)), None)
        if not is_delta or call is None or (name and call.is_over(index, id, given)):
            self._calls.append(call := _PartialCall(index))
        call.id = call.id or id
        if name and name != call.name:  # some servers repeat it in every piece
            call.name += name
        if given:
            call.arguments.append(given)
        if piece.get("custom"):
            call.kept["type"] = "custom"
        if signature := piece.get("extra_content"):
            call.kept["extra_content"] = signature

    def _keep_reasoning(self, message: Json) -> None:
        """DeepSeek, Gemini and OpenRouter refuse a tool's result without what led to the call."""
        kept = self._reasoning
        if isinstance(text := message.get("reasoning_content"), str):
            kept["reasoning_content"] = kept.get("reasoning_content", "") + text
        if signature := message.get("extra_content"):
            kept["extra_content"] = signature
        for piece in message.get("reasoning_details") or ():
            _add_detail(kept.setdefault("reasoning_details", []), piece)


def _add_detail(details: list[Json], piece: Json) -> None:
    """A stream gives a block of reasoning in pieces, the last of which has its signature."""
    key = {"reasoning.text": "text", "reasoning.summary": "summary"}.get(piece.get("type"))
    last = details[-1] if details else {}
    is_same = all(last.get(name) == piece.get(name) for name in ("type", "index"))
    if key and is_same and not last.get("signature"):
        text = (last.get(key) or "") + (piece.get(key) or "")
        last |= {name: value for name, value in piece.items() if value} | {key: text}
    else:
        details.append(piece)
