"""OpenAI's Chat Completions, which many other servers speak too."""

from collections.abc import Iterator

from branchline.adapters.tools.models.errors import is_interrupted
from branchline.domain.errors import BadInput
from branchline.domain.json_values import Json, as_text, copied, kind_of
from branchline.integrations.models.api import Api, Assembly, objects, text_at
from branchline.integrations.models.event_streams import DONE

# Some servers repeat these in every delta. Any other text is a piece to add.
_LABELS = {"id", "type", "role", "format", "name"}
_OF_A_CHUNK = {"choices", "object", "obfuscation"}


class ChatAssembly(Assembly):
    """Adds no key that the stream lacked, for a script may send the message back as it came."""

    def take(self, event: Json) -> str:
        if event == DONE:
            self.has_ended = True
            return ""
        for key, value in event.items():
            # Azure's first chunk has an empty id and model.
            if key not in _OF_A_CHUNK and (value or key not in self.reply):
                self.reply[key] = value
        self.reply["object"] = "chat.completion"
        choices, text = self.reply.setdefault("choices", []), ""
        for part in event.get("choices") or ():
            index, delta = part.get("index") or 0, part.get("delta") or {}
            choice = next((one for one in choices if one["index"] == index), None)
            if choice is None:
                choice = {"index": index, "message": {"role": "assistant"}, "finish_reason": None}
                choices.append(choice)
                choices.sort(key=lambda one: one["index"])
            _add(choice["message"], delta)
            for key, value in part.items():
                if key == "logprobs":
                    _add(choice, {key: value})
                elif key not in ("delta", "message", "index") and value is not None:
                    choice[key] = value
            if index == 0 and isinstance(delta.get("content"), str):
                text += delta["content"]
        return text

    def is_whole(self, *, body_ended: bool) -> bool:
        """Some servers never send `[DONE]`, and some gateways send it after losing their source."""
        choices = self.reply.get("choices", ())
        finished = [one for one in choices if one["finish_reason"]]
        if not (self.has_ended or body_ended) or not choices or len(finished) < len(choices):
            return False
        for one in choices:
            for call in one["message"].get("tool_calls") or ():
                call.pop("index", None)
        return True


def _add(whole: dict[str, Json], delta: dict[str, Json]) -> None:
    for key, piece in delta.items():
        known = whole.get(key)
        if isinstance(piece, list):
            whole[key] = known = known if isinstance(known, list) else []
            for item in piece:
                _add_item(known, item)
        elif isinstance(piece, dict) and isinstance(known, dict):
            _add(known, piece)
        elif isinstance(piece, str) and isinstance(known, str):
            whole[key] = known if key in _LABELS and piece == known else known + piece
        elif piece is not None or key not in whole:
            whole[key] = copied(piece)


def _add_item(items: list[Json], item: Json) -> None:
    if isinstance(item, dict) and "index" in item:
        for known in reversed(items):
            # Gemini gives every call the index 0.
            is_other = any(
                item.get(key) and known.get(key) and item[key] != known[key]
                for key in ("id", "type")
            )
            if known.get("index") == item["index"] and not is_other:
                _add(known, item)
                return
    items.append(copied(item))


class Chat(Api):
    name, path, holder = "chat", "/chat/completions", "choices"
    assembly = ChatAssembly

    def is_answer(self, reply: dict[str, Json]) -> bool:
        return bool(reply.get("choices")) and not any(
            is_interrupted(one.get("finish_reason")) for one in reply["choices"]
        )

    def filled(self, reply: Json, request: dict[str, Json]) -> dict[str, Json]:
        if isinstance(reply, str):
            reply = {"choices": [{"message": {"content": reply}}]}
        choices = [_choice(at, one) for at, one in enumerate(objects(reply, "choices"))]
        if not choices:
            raise BadInput("Expected `choices` to hold at least one.")
        head = {"id": "chatcmpl-edited", "object": "chat.completion", "created": 0}
        usage = {"prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0}
        return {**head, "model": request.get("model"), "usage": usage, **reply, "choices": choices}

    def events(self, reply: dict[str, Json], request: dict[str, Json]) -> Iterator[Json]:
        head = {key: value for key, value in reply.items() if key not in ("choices", "usage")}
        head["object"] = "chat.completion.chunk"
        parts = [part for choice in reply["choices"] for part in _parts(choice)]
        *most, last = [head | {"choices": [part]} for part in parts]
        yield from most
        # A chunk with no choices breaks a script that has not asked for one.
        if (request.get("stream_options") or {}).get("include_usage"):
            yield from (last, head | {"choices": [], "usage": reply["usage"]})
        else:
            has_usage = isinstance(reply["usage"], dict) and any(reply["usage"].values())
            yield last | ({"usage": reply["usage"]} if has_usage else {})
        yield DONE


def _choice(index: int, choice: dict[str, Json]) -> dict[str, Json]:
    if not isinstance(message := choice.get("message"), dict):
        raise BadInput(f"Expected a choice's `message` to be an object, got {kind_of(message)}.")
    if not isinstance(content := message.get("content"), str | list | None):
        raise BadInput(f"Expected `content` to be text, got {kind_of(content)}.")
    message = {"role": "assistant"} | message
    if message.get("tool_calls"):
        calls = objects(message, "tool_calls")
        message["tool_calls"] = [_tool_call(at, call) for at, call in enumerate(calls)]
    ending = choice.get("finish_reason")
    if not message.get("tool_calls") and ending == "tool_calls":
        ending = None
    ending = ending or ("tool_calls" if message.get("tool_calls") else "stop")
    return choice | {"index": index, "message": message, "finish_reason": ending}


def _tool_call(index: int, call: dict[str, Json]) -> dict[str, Json]:
    call = {"id": f"call_edited_{index}", "type": "function"} | call
    if isinstance(function := call.get("function"), dict):
        text_at(function, "name")
        call["function"] = function | {"arguments": as_text(function.get("arguments", {}))}
    return call


def _parts(choice: dict[str, Json]) -> Iterator[Json]:
    message = choice["message"]
    content, calls = message.get("content"), message.get("tool_calls")
    opening = {key: value for key, value in message.items() if not (key == "tool_calls" and calls)}
    deltas = [opening]
    if content and isinstance(content, str):
        deltas = [opening | {"content": ""}, {"content": content}]
    for index, call in enumerate(calls or ()):
        parts = [call]
        if isinstance(function := call.get("function"), dict):
            named = call | {"function": function | {"arguments": ""}}
            parts = [named, {"function": {"arguments": function["arguments"]}}]
        deltas += [{"tool_calls": [part | {"index": index}]} for part in parts]
    for delta in deltas:
        yield {"index": choice["index"], "delta": delta, "finish_reason": None}
    yield {key: value for key, value in choice.items() if key != "message"} | {"delta": {}}
