"""Replies in the wire formats of OpenAI's chat completions and Anthropic's messages."""

import json

from tests.support.remote import Reply

CHAT, MESSAGES = "/v1/chat/completions", "/v1/messages"
_EVENT_STREAM = {"Content-Type": "text/event-stream"}
_USAGE = {"prompt_tokens": 11, "completion_tokens": 4, "total_tokens": 15}


def openai_reply(text, stream=False, stop="stop"):
    """With no `stop`, a stream ends early."""
    head = {"id": "chatcmpl-1", "created": 1, "model": "m"}
    if not stream:
        choice = {
            "index": 0,
            "message": {"role": "assistant", "content": text},
            "finish_reason": stop,
        }
        return Reply(head | {"object": "chat.completion", "choices": [choice], "usage": _USAGE})
    parts = [
        [{"index": 0, "delta": {"content": one}, "finish_reason": None}] for one in _pieces(text)
    ]
    parts += [[{"index": 0, "delta": {}, "finish_reason": stop}]] if stop else []
    chunks = [head | {"object": "chat.completion.chunk", "choices": part} for part in parts]
    chunks += [chunks[0] | {"choices": [], "usage": _USAGE}] if stop else []
    lines = [f"data: {json.dumps(chunk)}\n\n" for chunk in chunks] + ["data: [DONE]\n\n"] * bool(
        stop
    )
    return Reply("".join(lines).encode(), headers=_EVENT_STREAM)


def anthropic_reply(text, stream=False, stop="end_turn"):
    usage = {"input_tokens": 9, "cache_read_input_tokens": 2, "output_tokens": 4}
    message = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m", "usage": usage}
    if not stream:
        return Reply(message | {"content": [{"type": "text", "text": text}], "stop_reason": stop})
    events = [
        ("message_start", {"message": message | {"content": [], "stop_reason": None}}),
        ("content_block_start", {"index": 0, "content_block": {"type": "text", "text": ""}}),
        *(
            ("content_block_delta", {"index": 0, "delta": {"type": "text_delta", "text": one}})
            for one in _pieces(text)
        ),
    ]
    if stop:
        events += [
            ("content_block_stop", {"index": 0}),
            ("message_delta", {"delta": {"stop_reason": stop}, "usage": {"output_tokens": 4}}),
            ("message_stop", {}),
        ]
    lines = (
        f"event: {name}\ndata: {json.dumps({'type': name} | data)}\n\n" for name, data in events
    )
    return Reply("".join(lines).encode(), headers=_EVENT_STREAM)


def openai_model(write):
    """A route that answers with `write(request's JSON)`."""
    return lambda seen: openai_reply(write(seen.json), seen.json.get("stream", False))


def _pieces(text):
    return [text[start : start + 3] for start in range(0, len(text), 3)]
