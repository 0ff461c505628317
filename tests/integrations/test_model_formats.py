"""The providers' wire formats, held against the real SDKs and their stream helpers."""

import gzip
import json

import anthropic
import httpx2
import openai
import pytest

from branchline.domain.errors import BadInput
from branchline.integrations.models import (
    Failure,
    ReplyReader,
    model_request,
    rendered,
    rendered_failure,
)
from tests.support.models import (
    CHAT,
    EMBEDDINGS,
    MESSAGES,
    REPLIES,
    RESPONSES,
    anthropic_reply,
    chunk,
    embeddings_reply,
    events,
    openai_reply,
    responses_reply,
)
from tests.support.remote import Reply

KEY = "sk-test-0123456789abcdef"
BASE = "http://127.0.0.1:1"
TEXT = "Snow in Tromsø ☃"
CALLS = [("c1", "weather", '{"city":"Oslo"}'), ("c2", "time", "{}")]
THOUGHT = {"type": "thinking", "thinking": "Let me see.", "signature": "c2ln"}
each_api = pytest.mark.parametrize("path", [CHAT, RESPONSES, MESSAGES])
plain_and_streamed = pytest.mark.parametrize("stream", [False, True], ids=["plain", "streamed"])


def request(path, headers=None, **body):
    headers = {"Authorization": f"Bearer {KEY}"} | (headers or {})
    return model_request("POST", BASE + path, headers, json.dumps({"model": "m"} | body).encode())


def content_of(reply):
    return reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()


def read(asked, reply, *, ended=True, size=7):
    reader, content = ReplyReader(asked, reply.status, reply.headers), content_of(reply)
    text = "".join(reader.feed(content[at : at + size]) for at in range(0, len(content), size))
    return text, reader.result(ended=ended)


def rich_reply(path, stream):
    more = {MESSAGES: {"first": [THOUGHT]}, RESPONSES: {"thought": "Let me see."}}.get(path, {})
    return REPLIES[path](TEXT, stream, calls=CALLS, **more)


def through_sdk(path, stream, answer):
    """What the SDK makes of `answer(request)`, with its stream helper if it streams."""

    def handle(sent):
        return answer(model_request(sent.method, sent.url, sent.headers, sent.content))

    with httpx2.Client(transport=httpx2.MockTransport(handle)) as http:
        keys = {"api_key": KEY, "http_client": http}
        asked = {"model": "m", "messages": [{"role": "user", "content": "Hi"}]}
        if path == MESSAGES:
            api, final = anthropic.Anthropic(base_url=BASE, **keys).messages, "get_final_message"
            asked["max_tokens"] = 9
        elif path == CHAT:
            api = openai.OpenAI(base_url=f"{BASE}/v1", **keys).chat.completions
            final = "get_final_completion"
            asked |= {"stream_options": {"include_usage": True}} if stream else {}
        else:
            api = openai.OpenAI(base_url=f"{BASE}/v1", **keys).responses
            final, asked = "get_final_response", {"model": "m", "input": "Hi"}
        if not stream:
            return api.create(**asked).to_dict(warnings=False)
        with api.stream(**asked) as helper:
            assert list(helper)
            return getattr(helper, final)().to_dict(warnings=False)


@each_api
@pytest.mark.parametrize("line_end", [b"\n", b"\r\n", b"\r"])
def test_a_stream_assembles_into_the_plain_reply(path, line_end):
    streamed = rich_reply(path, True)
    streamed.body = streamed.body.replace(b"\n", line_end)
    text, result = read(request(path, stream=True), streamed)
    assert (text, result.body) == (TEXT, rich_reply(path, False).body)
    assert (result.usage.input_tokens, result.usage.output_tokens) == (11, 4)


@each_api
@plain_and_streamed
def test_the_sdk_gets_from_a_stored_reply_what_it_got_live(path, stream):
    live = rich_reply(path, stream)
    headers = {"Content-Type": "application/json"} | live.headers
    first = through_sdk(
        path, stream, lambda _: httpx2.Response(200, headers=headers, content=content_of(live))
    )
    again = through_sdk(path, stream, lambda asked: rendered(asked, read(asked, live)[1].body))
    assert again == first
    assert TEXT in str(again)


@each_api
@plain_and_streamed
def test_text_stands_for_a_whole_reply(path, stream):
    assert "Edited" in str(through_sdk(path, stream, lambda asked: rendered(asked, "Edited")))


@plain_and_streamed
def test_an_edit_may_add_a_bare_tool_call(stream):
    call = {"function": {"name": "weather", "arguments": {"city": "Oslo"}}}
    edited = {"choices": [{"message": {"tool_calls": [call]}}]}
    [choice] = through_sdk(CHAT, stream, lambda asked: rendered(asked, edited))["choices"]
    assert choice["finish_reason"] == "tool_calls"
    assert choice["message"]["tool_calls"][0]["function"]["arguments"] == '{"city":"Oslo"}'


@pytest.mark.parametrize("path", [CHAT, RESPONSES, MESSAGES, EMBEDDINGS])
@pytest.mark.parametrize(
    "edited", [None, 3, {}, {"choices": [{}], "content": [{}], "output": [{}], "data": [{}]}]
)
def test_a_spoiled_edit_is_refused(path, edited):
    with pytest.raises(BadInput, match="Expected"):
        rendered(request(path, stream=True), edited)


@pytest.mark.parametrize("encoding", ["float", "base64"])
def test_embeddings_come_back_as_they_were(encoding):
    asked = request(EMBEDDINGS, input=["a", "bc"], encoding_format=encoding)
    live = embeddings_reply(asked.body)
    assert rendered(asked, read(asked, live)[1].body).json() == live.body
    edited = {"data": [{"embedding": [1, 0.5]}, {"embedding": [2, 0.5]}]}
    assert rendered(asked, edited).json()["data"] == live.body["data"]


@each_api
def test_a_stream_is_whole_only_with_its_final_event(path):
    asked, whole = request(path, stream=True), rich_reply(path, True).body
    for length in range(0, len(whole) - 1, 23):
        _, result = read(asked, Reply(whole[:length]), ended=False, size=999)
        assert (result.type, result.retryable, result.lasting) == ("CutOff", True, False)
    _, cut_off = read(asked, REPLIES[path](TEXT, True, stop=None))
    assert (cut_off.type, cut_off.usage.uncounted) == ("CutOff", True)
    assert read(asked, Reply(whole), ended=False)[1].body


def test_done_without_a_finish_reason_is_a_cut():
    cut = events(chunk({"content": "Hal"}), done=True)
    assert read(request(CHAT, stream=True), cut)[1].type == "CutOff"


def test_choices_and_calls_that_share_an_index_are_kept_apart():
    def call(id):
        return {"index": 0, "id": id, "function": {"name": "f", "arguments": "{}"}}

    other = chunk({}) | {
        "choices": [{"index": 1, "delta": {"content": "B"}, "finish_reason": "stop"}]
    }
    deltas = [{"reasoning_content": "Hm", "tool_calls": [call(id)]} for id in "ab"]
    stream = events(other, *map(chunk, deltas), chunk({}, "tool_calls"), done=True)
    text, result = read(request(CHAT, stream=True), stream)
    first, second = (one["message"] for one in result.body["choices"])
    assert [one["id"] for one in first["tool_calls"]] == ["a", "b"]
    assert (text, first["reasoning_content"], second["content"]) == ("", "HmHm", "B")


def test_halves_of_an_emoji_are_joined():
    stream = events(chunk({"content": "\ud83d"}), chunk({"content": "\ude00"}, "stop"), done=True)
    _, result = read(request(CHAT, stream=True, user="\ud83d"), stream)
    assert result.body["choices"][0]["message"]["content"] == "😀"


def error(status, message="No.", headers=None, **more):
    return Reply({"error": {"message": message} | more}, status, headers or {})


OVERLOADED = {"type": "error", "error": {"type": "overloaded_error", "message": "Busy"}}
FAILED = {"status": "failed", "output": [], "error": {"code": "server_error", "message": "Oops"}}


@pytest.mark.parametrize(
    ("path", "reply", "retryable", "lasting"),
    [
        (CHAT, error(400, code="context_length_exceeded"), False, True),
        (CHAT, error(400, headers={"x-should-retry": "true"}), True, False),
        (CHAT, error(401), False, False),
        (CHAT, error(429), True, False),
        (CHAT, error(429, code="insufficient_quota"), False, False),
        (CHAT, Reply(b"<html>Bad gateway", 502), True, False),
        (CHAT, Reply(b"<html>Sign in"), True, False),
        (CHAT, openai_reply("Hal", True, stop="error"), True, False),
        (MESSAGES, error(400, "Your credit balance is too low."), False, False),
        (
            MESSAGES,
            Reply(anthropic_reply("A", True, None).body + events(OVERLOADED).body),
            True,
            False,
        ),
        (MESSAGES, events({"type": "content_block_delta", "index": 4}), True, False),
        (RESPONSES, events({"type": "response.failed", "response": FAILED}), True, False),
        (RESPONSES, responses_reply("A", stop="in_progress"), True, False),
    ],
)
def test_only_a_fault_of_the_request_lasts(path, reply, retryable, lasting):
    _, result = read(request(path, stream=True), reply)
    assert isinstance(result, Failure)
    assert (result.retryable, result.lasting) == (retryable, lasting)


def test_a_stored_failure_raises_the_sdks_own_error():
    def answer(asked):
        return rendered_failure(read(asked, error(400, "Too long."))[1].as_data)

    with pytest.raises(openai.BadRequestError, match="Too long"):
        through_sdk(CHAT, False, answer)


def test_the_canonical_form_ignores_what_cannot_change_the_answer():
    one = request(CHAT, {"x-stainless-retry-count": "1"}, a=1, b={"x": 1, "y": 2})
    other = request(f"/gateway{CHAT}?key=k", {"Authorization": "Bearer b"}, b={"y": 2, "x": 1}, a=1)
    packed = gzip.compress(json.dumps(one.body).encode())
    third = model_request("POST", BASE + CHAT, {"Content-Encoding": "gzip"}, packed)
    assert one.digest == other.digest == third.digest


def test_the_canonical_form_keeps_what_can():
    different = [
        request(CHAT),
        request(RESPONSES),
        request(CHAT, temperature=1),
        request(f"{CHAT}?api-version=2"),
        request(f"{CHAT}?route=a"),
        request("/openai/deployments/small/chat/completions"),
        request(CHAT, {"anthropic-beta": "long"}),
        request(CHAT, schema={"properties": {"why": {}, "answer": {}}}),
        request(CHAT, schema={"properties": {"answer": {}, "why": {}}}),
    ]
    assert len({one.digest for one in different}) == len(different)


def test_no_key_is_in_what_is_stored():
    tool = {"type": "mcp", "authorization": "hush-1", "headers": {"X-Team": "hush-2"}}
    asked = request(
        f"{RESPONSES}?api_key=hush-3&odd=hush-4",
        {"x-api-key": "hush-5"},
        input=f"My key is {KEY}",
        tools=[tool],
        mcp_servers=[{"authorization_token": "hush-6"}],
    )
    echo = error(401, f"Wrong: {KEY}, hush-3, hush-5, hush-1 and sk-te****cdef.")
    said = responses_reply(f"It is {KEY}")
    said.body["tools"] = [tool]
    stored = str([asked.canonical, read(asked, echo)[1], read(asked, said)[1]])
    assert not [part for part in ("hush", "sk-te", "cdef") if part in stored]
    assert asked.body["tools"] == [tool]


def test_a_tools_headers_tell_requests_apart_but_its_key_does_not():
    def digest(team, key):
        tool = {"type": "mcp", "headers": {"X-Team": team, "X-Api-Key": key}}
        return request(RESPONSES, tools=[tool]).digest

    assert digest("red", "old") == digest("red", "new") != digest("blue", "old")


def test_a_placeholder_key_is_left_in_the_text():
    asked = request(CHAT, {"Authorization": "Bearer ollama"})
    assert "ollama" in str(read(asked, openai_reply("I run on ollama"))[1].body)


@pytest.mark.parametrize(
    ("method", "path", "content"),
    [
        ("GET", CHAT, b"{}"),
        ("POST", "/v1/threads/t/messages", b"{}"),
        ("POST", "/v1/messages/count_tokens", b"{}"),
        ("POST", CHAT, b"not json"),
        ("POST", RESPONSES, b'{"background": true}'),
    ],
)
def test_other_requests_are_not_model_calls(method, path, content):
    assert model_request(method, BASE + path, {}, content) is None
