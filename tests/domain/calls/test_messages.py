"""One exchange in every shape, made with each library's own types."""

import json
from functools import reduce
from operator import getitem

import pydantic_ai as pai
import pytest
from anthropic.types import Message as AnthropicMessage
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.load import dumpd
from langchain_core.messages import AIMessage, HumanMessage, SystemMessage, ToolMessage
from langchain_core.messages import messages_to_dict as wrapped
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from openai.types.chat import ChatCompletion
from openai.types.responses import ResponseFunctionToolCall, ResponseReasoningItem

from branchline.domain.calls.messages import as_prompt, messages_in, pointer, reply_in
from branchline.integrations.langgraph.tagged import as_json
from branchline.integrations.pydantic_ai.shapes import stored
from tests.support.models import anthropic_reply, openai_reply

ARGUMENTS = {"id": "A1"}
CALL = ("c1", "ship", json.dumps(ARGUMENTS))
ASKED = {"role": "user", "content": "Where?"}
THOUGHT = {"type": "thinking", "thinking": "Hm.", "signature": "s"}


def chat():
    reply = ChatCompletion.model_validate(openai_reply(None, calls=[CALL]).body)
    said = reply.choices[0].message.model_dump() | {"reasoning_content": "Hm."}
    result = {"role": "tool", "tool_call_id": "c1", "content": "lost"}
    return {"messages": [{"role": "developer", "content": "Help."}, ASKED, said, result]}


def responses():
    summary = [{"type": "summary_text", "text": "Hm."}]
    thought = ResponseReasoningItem(id="r", type="reasoning", summary=summary)
    call = ResponseFunctionToolCall(
        type="function_call", id="fc", call_id="c1", name="ship", arguments=CALL[2]
    )
    asked = {"role": "user", "content": [{"type": "input_text", "text": "Where?"}]}
    result = {"type": "function_call_output", "call_id": "c1", "output": "lost"}
    return {
        "instructions": "Help.",
        "input": [asked, thought.model_dump(), call.model_dump(), result],
    }


def anthropic():
    reply = AnthropicMessage.model_validate(anthropic_reply("", calls=[CALL], first=[THOUGHT]).body)
    lost = [{"type": "text", "text": "lost"}]
    result = {"type": "tool_result", "tool_use_id": "c1", "content": lost}
    return {
        "system": [{"type": "text", "text": "Help."}],
        "messages": [ASKED, reply.model_dump(), {"role": "user", "content": [result]}],
    }


def langchain():
    use = {"type": "tool_use", "id": "c1", "name": "ship", "input": ARGUMENTS}
    return [
        SystemMessage("Help."),
        HumanMessage("Where?"),
        AIMessage([THOUGHT, use], tool_calls=[{"id": "c1", "name": "ship", "args": ARGUMENTS}]),
        ToolMessage("lost", tool_call_id="c1"),
    ]


def pydantic_ai():
    return [
        pai.ModelRequest([pai.UserPromptPart("Where?")], instructions="Help."),
        pai.ModelResponse([pai.ThinkingPart("Hm."), pai.ToolCallPart("ship", ARGUMENTS, "c1")]),
        pai.ModelRequest([pai.ToolReturnPart("ship", "lost", "c1")]),
    ]


SHAPES = {
    "chat completions": chat,
    "responses": responses,
    "anthropic": anthropic,
    "langchain": lambda: [one.model_dump() for one in langchain()],
    "langchain, serialised": lambda: dumpd(langchain()),
    "langchain, wrapped": lambda: wrapped(langchain()),
    "langchain, saved": lambda: as_json(*JsonPlusSerializer().dumps_typed(langchain())),
    "pydantic ai": lambda: pai.ModelMessagesTypeAdapter.dump_python(pydantic_ai(), mode="json"),
    "pydantic ai, as we store it": lambda: stored(pydantic_ai()),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_reads_alike_wherever_it_is_nested(shape):
    value = {"deep": [{"er": SHAPES[shape]()}]}
    messages = messages_in(value)
    parts = [part for message in messages for part in message.parts]

    assert [one.role for one in messages[:3]] == ["system", "user", "assistant"]
    assert [(one.kind, one.text.replace(" ", ""), one.call_id) for one in parts] == [
        ("TEXT", "Help.", None),
        ("TEXT", "Where?", None),
        ("REASONING", "Hm.", None),
        ("TOOL_CALL", '{"id":"A1"}', "c1"),
        ("TOOL_RESULT", "lost", "c1"),
    ]
    assert all(reduce(getitem, part.path, value) == part.value for part in parts)


@pytest.mark.parametrize(
    "output",
    [
        {"choices": [{"message": {"content": "Yes."}}]},
        {"content": [{"type": "text", "text": "Yes."}], "stop_reason": "end_turn"},
        {"text": "Yes.", "toolCalls": []},
        {"parts": [{"part_kind": "text", "content": "Yes."}]},
        {"messages": [["user", "Well?"], ["ai", "Yes."]]},
    ],
)
def test_a_reply_needs_no_role(output):
    assert [(one.role, one.text) for one in reply_in(output)] == [("assistant", "Yes.")]


@pytest.mark.parametrize(
    "value",
    [
        {"role": "user", "name": "Ann"},
        {"roles": [["user", "admin"]]},
        {"type": "function", "function": {"name": "ship"}},
        {"type": "phone_call", "id": 7},
        {"properties": {"role": {"type": "string"}, "content": {"type": "string"}}},
    ],
)
def test_other_data_is_not_taken_for_messages(value):
    assert messages_in(value) == []


def test_an_attachment_is_described_without_its_bytes():
    image = {"type": "image_url", "image_url": {"url": "data:image/png;base64,AAAA"}}
    [message] = messages_in({"role": "user", "content": [image]})
    assert [(one.kind, one.text) for one in message.parts] == [("ATTACHMENT", "image/png")]


def test_a_pointer_escapes_its_keys():
    assert pointer(("a/b", 0, "~")) == "/a~1b/0/~0"


WORDS = st.sampled_from(
    [
        *("role", "content", "type", "parts", "kind", "part_kind", "tool_calls", "function"),
        *("name", "user", "tool", "ai", "request", "text", "tool_use", "tool_result", "reasoning"),
        *("summary", "image", "choices", "message", "data", "call_id", "messages"),
    ]
)
JUMBLES = st.recursive(
    WORDS | st.none() | st.integers(0, 1),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=4),
    max_leaves=12,
)


@given(JUMBLES)
def test_nothing_malformed_raises(jumble):
    around = [ASKED, jumble, ASKED | {"content": jumble}, {"kind": "request", "parts": [jumble]}]
    for message in (*messages_in(jumble), *messages_in(around), *as_prompt(jumble)):
        assert all(isinstance(one.text, str) for one in (message, *message.parts))
