"""Values come back as the serializer alone would give them, and only what changed is stored."""

import base64
import math
import os
import subprocess
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from hypothesis import given, settings
from hypothesis import strategies as st
from langchain_core.messages import AIMessage, ChatMessage, HumanMessage, RemoveMessage, ToolMessage
from langgraph.channels.transcript import TranscriptChannel
from langgraph.checkpoint.base import empty_checkpoint
from langgraph.checkpoint.serde.encrypted import EncryptedSerializer
from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer
from langgraph.graph import add_messages
from langgraph.types import Command, Send, interrupt

from branchline import NewEvent, connect, edited
from branchline.domain.json_values import encode
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.graphs import CONFIG, chain, chat, echo, events, say


@dataclass
class Point:
    x: float


class Cipher:
    def __init__(self):
        self._aes = AESGCM(bytes(32))

    def encrypt(self, plaintext):
        return "aes", (nonce := os.urandom(12)) + self._aes.encrypt(nonce, plaintext, None)

    def decrypt(self, name, ciphertext):
        return self._aes.decrypt(ciphertext[:12], ciphertext[12:], None)


def clear():
    return JsonPlusSerializer(pickle_fallback=True, allowed_msgpack_modules=[Point])


def nested(depth):
    return [nested(depth - 1)] if depth else "deep"


ODD = [
    *(math.nan, -math.inf, -0.0, 1, 1.0, True, None, 2**63, 2**70, b"\xff", "\0", "\ud800"),
    *({1: "a", "1": "b"}, {(1, 2): None}, {"$type": "message"}, {"$type": "spliced"}, nested(120)),
    *({3}, Point(math.nan), Decimal("1.10"), Fraction(1, 3), datetime(2020, 1, 2, tzinfo=UTC)),
    *(Send("node", {"log": [1, 2, 3, 4, 5]}), {"role": "user", "content": "a dict"}),
    AIMessage("", tool_calls=[{"name": "f", "args": {"x": 1.0}, "id": "1"}], name="bot"),
    ToolMessage([{"type": "text", "text": "t"}], tool_call_id="1", artifact=b"\0", status="error"),
    HumanMessage("extra", role="other"),
    HumanMessage("dated", additional_kwargs={"at": datetime(2020, 1, 2, tzinfo=UTC)}),
    AIMessage("text", id="1", response_metadata={"model": "m", "at": b"\0"}),
    AIMessage("text", usage_metadata={"input_tokens": 1, "output_tokens": 2, "total_tokens": 3}),
    ChatMessage("c", role="critic"),
]
VALUES = st.recursive(
    st.integers(0, len(ODD) - 1).map(ODD.__getitem__) | st.text(max_size=30) | st.integers(0, 3),
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.sampled_from(["log", 1]), inner),
    max_leaves=12,
)


def put_each(saver, values, namespace):
    config, configs = {"configurable": {"thread_id": "t", "checkpoint_ns": namespace}}, []
    for version, value in enumerate(values, 1):
        versions = {"log": version}
        checkpoint = {**empty_checkpoint(), "channel_values": {"log": value}}
        checkpoint["channel_versions"] = versions
        configs.append(config := saver.put(config, checkpoint, {"source": "loop"}, versions))
        saver.put_writes(config, [("log", value)], "task")
    return configs


def check(values, namespace="", *, is_encrypted=False):
    serde = EncryptedSerializer(Cipher(), clear()) if is_encrypted else clear()
    with connect("memory://") as client:
        configs = put_each(saver := BranchlineSaver(client, serde=serde), values, namespace)
        for reader in (saver, saver, BranchlineSaver(client, serde=serde)):
            for config, value in zip(configs, values, strict=True):
                saved = reader.get_tuple(config)
                expected = repr(serde.loads_typed(serde.dumps_typed(value)))
                assert repr(saved.checkpoint["channel_values"]["log"]) == expected
                assert repr(saved.pending_writes[0][2]) == expected


@pytest.mark.parametrize("is_encrypted", [False, True])
def test_odd_values_come_back_alone_and_in_lists(is_encrypted):
    check([*ODD, *([one] for one in ODD), ODD], is_encrypted=is_encrypted)


@settings(max_examples=20)
@given(st.lists(VALUES, min_size=1, max_size=4), st.sampled_from(["", "sub:1"]))
def test_any_run_of_values_comes_back(values, namespace):
    check(values, namespace)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(0, 20), st.integers(0, 3), st.lists(st.integers(0, 5))), max_size=8
    ),
    st.sampled_from(["", "sub:1"]),
)
def test_any_run_of_changes_to_a_list_comes_back(changes, namespace):
    values = [[f"item number {n}" for n in range(20)]]
    for start, count, items in changes:
        values.append([*values[-1][:start], *map(str, items), *values[-1][start + count :]])
    check(values, namespace)


def test_a_message_changed_in_place_is_saved_and_no_reader_shares_it(client, saver, later):
    def reply(state):
        marks = state["messages"][0].additional_kwargs
        marks["seen"] = 1.0 if marks else 1
        return echo(state)

    for text in "ab":
        say(chat(saver, reply), text, durability="sync")
    for _ in range(3):
        first = chat(later()).get_state(CONFIG).values["messages"][0]
        assert repr(first.additional_kwargs) == "{'seen': 1.0}"
        first.additional_kwargs["seen"] = "by a reader"
    history = list(chat(later()).get_state_history(CONFIG))
    assert repr(history[3].values["messages"][0].additional_kwargs) == "{'seen': 1}"


def test_encrypted_values_stay_opaque_and_still_take_edits_and_answers(client):
    def run(given):
        saver = BranchlineSaver(client, serde=EncryptedSerializer(Cipher()))
        node = lambda state: {"log": [interrupt("secret?"), interrupt("secret!"), state["text"]]}  # noqa: E731
        return chain(saver, ask=node).invoke(given, CONFIG)

    run({"text": "secret", "log": ["secret"]})
    run(Command(resume=7))
    thread = client.workflow(key="t")
    response = NewEvent("INTERACTION_RESPONSE", "ask", {"value": 8})
    client.record(thread, edited(set={"text": "plain"}), response)
    assert run(None)["log"] == ["secret", 7, 8, "plain"]
    assert "secret" not in str([one.data for one in events(client)])


def edit(state):
    old = state["messages"][len(state["messages"]) // 2]
    changed = old.model_copy(update={"content": old.content[::-1]})
    return {"messages": [changed, *echo(state)["messages"]]}


def trim(state):
    removed = [RemoveMessage(one.id) for one in state["messages"][:-16]]
    return {"messages": [*removed, *echo(state)["messages"]]}


GROWING = {
    "added": lambda saver: chat(saver),
    "edited": lambda saver: chat(saver, edit),
    "trimmed": lambda saver: chat(saver, trim),
    "returned whole": lambda saver: chat(
        saver, lambda state: {"messages": state["messages"] + echo(state)["messages"]}
    ),
    "subgraph": lambda saver: chat(saver, chat(None)),
}


@pytest.mark.parametrize("kind", [*GROWING, "encrypted"])
def test_a_late_turn_stores_no_more_than_an_early_one(client, kind):
    serde = EncryptedSerializer(Cipher()) if kind == "encrypted" else None
    build, heads = GROWING.get(kind, chat), []
    graph = build(BranchlineSaver(client, serde=serde))
    for turn in range(14):
        if turn == 13:
            graph = build(BranchlineSaver(client, serde=serde))
        say(graph, base64.b64encode(os.urandom(750)).decode())
        heads.append(client.branch(client.workflow(key="t")).head_sequence)
    sizes = [len(encode(one.data)) for one in events(client)]
    assert sum(sizes[heads[-2] :]) < 1.15 * sum(sizes[heads[3] : heads[4]])


def test_a_transcript_channel_is_kept_as_a_plain_list(client, later):
    for text in "ab":
        said = say(chat(later(), reducer=TranscriptChannel), text)
    assert said == [one["content"] for one in client.state(client.workflow(key="t"))["messages"]]
    assert said == say(chat(later(), reducer=add_messages), "c")[:4] == ["a", "A", "b", "B"]


def test_nothing_is_imported_until_it_is_used_and_a_missing_extra_is_named():
    code = (
        "import sys, branchline.cli; assert 'langgraph' not in sys.modules;"
        "sys.modules['langgraph'] = None; import branchline.integrations.langgraph"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "pip install 'branchline[langgraph]'" in ran.stderr
