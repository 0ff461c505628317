"""Replies in the wire formats of Chat Completions, Responses, Embeddings and Messages."""

import json
import struct
from base64 import b64encode

from tests.support.remote import Remote, Reply

CHAT, MESSAGES = "/v1/chat/completions", "/v1/messages"
RESPONSES, EMBEDDINGS = "/v1/responses", "/v1/embeddings"
_EVENT_STREAM = {"Content-Type": "text/event-stream"}
_HEAD = {"id": "chatcmpl-1", "created": 1, "model": "m"}
_DELTAS = {
    "text": ("text_delta", "text"),
    "thinking": ("thinking_delta", "thinking"),
    "signature": ("signature_delta", "signature"),
    "input": ("input_json_delta", "partial_json"),
}
_USAGE = {"prompt_tokens": 11, "completion_tokens": 4, "total_tokens": 15}


def events(*documents, done=False, **keys):
    """A stream of these documents. One that has a `type` is an event of that name."""
    lines = [
        (f"event: {one['type']}\n" if "type" in one else "") + f"data: {json.dumps(one)}\n\n"
        for one in documents
    ]
    return Reply("".join([*lines, "data: [DONE]\n\n" * done]).encode(), 200, _EVENT_STREAM, **keys)


def chunk(delta, stop=None):
    choice = {"index": 0, "delta": delta, "finish_reason": stop}
    return _HEAD | {"object": "chat.completion.chunk", "choices": [choice]}


def completion(message, stop="stop", **keys):
    choice = {"index": 0, "message": {"role": "assistant"} | message, "finish_reason": stop} | keys
    return Reply(_HEAD | {"object": "chat.completion", "choices": [choice], "usage": _USAGE})


def openai_reply(text, stream=False, stop="stop", calls=()):
    """With no `stop`, a stream ends early. A call is its id, name and arguments' text."""
    listed = [
        {"id": id, "type": "function", "function": {"name": name, "arguments": arguments}}
        for id, name, arguments in calls
    ]
    if not stream:
        return completion({"content": text} | ({"tool_calls": listed} if calls else {}), stop)
    deltas = [{"content": one} for one in _pieces(text or "")]
    for index, (call, (_, name, arguments)) in enumerate(zip(listed, calls, strict=True)):
        parts = [call | {"function": {"name": name, "arguments": ""}}]
        parts += [{"function": {"arguments": one}} for one in _pieces(arguments)]
        deltas += [{"tool_calls": [{"index": index} | part]} for part in parts]
    deltas[:1] = [{"role": "assistant"} | one for one in deltas[:1]]
    ending = [chunk({}, stop), chunk({}) | {"choices": [], "usage": _USAGE}] if stop else []
    return events(*map(chunk, deltas), *ending, done=bool(stop))


def anthropic_reply(text, stream=False, stop="end_turn", calls=(), first=()):
    """The same. The blocks in `first` come before the text."""
    usage = {"input_tokens": 9, "cache_read_input_tokens": 2, "output_tokens": 4}
    message = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m", "usage": usage}
    blocks = [*first, *([{"type": "text", "text": text}] if text else [])]
    blocks += [
        {"type": "tool_use", "id": id, "name": name, "input": given} for id, name, given in calls
    ]
    if not stream:
        content = [
            one | {"input": json.loads(one["input"] or "{}")} if "input" in one else one
            for one in blocks
        ]
        return Reply(message | {"content": content, "stop_reason": stop})
    parts = [{"type": "message_start", "message": message | {"content": [], "stop_reason": None}}]
    for index, block in enumerate(blocks):
        parts += [part | {"index": index} for part in _block_events(block)]
    if stop:
        ending = {"delta": {"stop_reason": stop}, "usage": {"output_tokens": 4}}
        parts += [{"type": "message_delta"} | ending, {"type": "message_stop"}]
    return events(*parts)


def _block_events(block):
    streamed = [key for key in _DELTAS if key in block]
    empty = {key: {} if key == "input" else "" for key in streamed}
    yield {"type": "content_block_start", "content_block": block | empty}
    for key in streamed:
        kind, holder = _DELTAS[key]
        for one in [block[key]] if key == "signature" else _pieces(block[key]):
            yield {"type": "content_block_delta", "delta": {"type": kind, holder: one}}
    yield {"type": "content_block_stop"}


def responses_reply(text, stream=False, stop="completed", calls=(), thought=None):
    """The same, with `thought` as the summary of a reasoning item."""
    items = []
    if thought:
        summary = [{"type": "summary_text", "text": thought}]
        items.append({"id": "rs_1", "type": "reasoning", "summary": summary})
    if text:
        content = [{"type": "output_text", "text": text, "annotations": []}]
        said = {"id": "msg_1", "type": "message", "role": "assistant", "content": content}
        items.append(said | {"status": "completed"})
    for id, name, arguments in calls:
        call = {"id": f"fc_{id}", "type": "function_call", "call_id": id, "name": name}
        items.append(call | {"arguments": arguments, "status": "completed"})
    usage = {"input_tokens": 11, "output_tokens": 4, "total_tokens": 15}
    usage["input_tokens_details"] = {"cached_tokens": 2}
    usage["output_tokens_details"] = {"reasoning_tokens": 0}
    response = {"id": "resp_1", "object": "response", "created_at": 1, "model": "m", "error": None}
    response |= {"tools": [], "tool_choice": "auto", "parallel_tool_calls": True}
    whole = response | {"status": stop, "output": items, "usage": usage}
    if not stream:
        return Reply(whole)
    begun = {"response": response | {"status": "in_progress", "output": [], "usage": None}}
    parts = [("created", begun), ("in_progress", begun)]
    for index, item in enumerate(items):
        parts += [(kind, one | {"output_index": index}) for kind, one in _item_events(item)]
    parts += [(stop, {"response": whole})] if stop else []
    numbered = enumerate(parts)
    return events(*({"type": f"response.{k}", "sequence_number": n} | e for n, (k, e) in numbered))


def _item_events(item):
    at = {"item_id": item["id"]}
    if item["type"] == "function_call":
        yield "output_item.added", {"item": item | {"arguments": "", "status": "in_progress"}}
        for one in _pieces(item["arguments"]):
            yield "function_call_arguments.delta", at | {"delta": one}
        yield "function_call_arguments.done", at | {key: item[key] for key in ("name", "arguments")}
    else:
        key, part_name, text_name = {
            "message": ("content", "content_part", "output_text"),
            "reasoning": ("summary", "reasoning_summary_part", "reasoning_summary_text"),
        }[item["type"]]
        [part], at = item[key], at | {f"{key}_index": 0}
        more = {"logprobs": []} if key == "content" else {}
        yield "output_item.added", {"item": item | {key: []}}
        yield f"{part_name}.added", at | {"part": part | {"text": ""}}
        for one in _pieces(part["text"]):
            yield f"{text_name}.delta", at | more | {"delta": one}
        yield f"{text_name}.done", at | more | {"text": part["text"]}
        yield f"{part_name}.done", at | {"part": part}
    yield "output_item.done", {"item": item}


def embeddings_reply(request):
    """Each text's vector is its length and a half."""
    texts = [request["input"]] if isinstance(request["input"], str) else request["input"]
    vectors = [[float(len(text)), 0.5] for text in texts]
    if request.get("encoding_format") == "base64":
        vectors = [b64encode(struct.pack("<2f", *one)).decode() for one in vectors]
    data = [{"object": "embedding", "index": n, "embedding": v} for n, v in enumerate(vectors)]
    usage = {"prompt_tokens": 3, "total_tokens": 3}
    return Reply({"object": "list", "model": "m", "data": data, "usage": usage})


REPLIES = {CHAT: openai_reply, RESPONSES: responses_reply, MESSAGES: anthropic_reply}


def provider(write, **keys):
    """A server of all four APIs. `write(request's JSON)` gives text, or text and tool calls."""

    def answer(seen):
        said = write(seen.json)
        text, calls = (said, ()) if isinstance(said, str) else said
        reply = REPLIES[seen.path.partition("?")[0]]
        return reply(text, seen.json.get("stream", False), calls=calls)

    remote = Remote(**keys)
    remote.routes |= dict.fromkeys(REPLIES, answer)
    remote.routes[EMBEDDINGS] = lambda seen: embeddings_reply(seen.json)
    return remote


def openai_model(write):
    """A route that answers with `write(request's JSON)`."""
    return lambda seen: openai_reply(write(seen.json), seen.json.get("stream", False))


def _pieces(text):
    return [text[start : start + 3] for start in range(0, len(text), 3)]
