import json
import socket
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from enum import Enum
from pathlib import PurePosixPath
from typing import Annotated, Any, NamedTuple, TypeVar
from uuid import UUID

import numpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, SecretStr, ValidationError

import branchline
from branchline import current_call
from branchline.application.functions.values import conversion_for
from branchline.domain.functions.arguments import RecentArguments, stored_arguments
from branchline.domain.json_values import encode
from tests.support.history import stored_bytes


class Colour(Enum):
    RED = "red"


@dataclass
class Point:
    x: int
    when: date


class Pair(NamedTuple):
    left: int
    right: Colour


class Order(BaseModel):
    model_config = ConfigDict(strict=True)
    order_id: UUID = Field(alias="orderId")
    price: Decimal
    scan: bytes
    tags: set[str]
    at: Point


class Message(BaseModel):
    text: str


class Signed(Message):
    by: str


ORDER = Order(
    orderId=UUID(int=1),
    price=Decimal("1.10"),
    scan=b"\xff\x00",
    tags={"b", "a"},
    at=Point(1, date(2026, 1, 2)),
)
VALUES = [
    (Order, ORDER),
    (list[Order] | None, [ORDER]),
    (Pair, Pair(1, Colour.RED)),
    (dict[int, tuple[timedelta, ...]], {1: (timedelta(seconds=1.5),)}),
    (dict[Colour, frozenset[int]], {Colour.RED: frozenset({2, 1})}),
    (datetime, datetime(2026, 1, 2, 3, tzinfo=UTC)),
    (Annotated[int, PlainSerializer(str)], 5),
    (PurePosixPath, PurePosixPath("/a")),
    (bytes, b"\x80"),
    (Any, {"raw": b"\x80", "none": None}),
    (int, 2**70),
    (None, None),
]


@pytest.mark.parametrize(("kind", "value"), VALUES)
def test_a_value_is_the_same_on_the_first_run_on_a_replay_and_for_the_caller(bench, kind, value):
    @bench.task
    def same(given: kind) -> kind:
        bench.made.append(given)
        return given

    seen = []

    @bench.workflow
    def flow(given: kind) -> kind:
        seen.append(result := same(given))
        return result

    seen.append(bench.client.run(flow, value))
    [run] = bench.client.workflows()
    bench.result(bench.client.rerun(run))
    assert (seen, bench.made) == ([value] * 3, [value])
    assert {type(one) for one in seen} == {type(value)}


def test_what_is_stored_is_readable_json_with_sets_in_order():
    assert conversion_for(Order).dump(ORDER) == {
        "order_id": "00000000-0000-0000-0000-000000000001",
        "price": "1.10",
        "scan": {"$bytes": "/wA="},
        "tags": ["a", "b"],
        "at": {"x": 1, "when": "2026-01-02"},
    }
    assert conversion_for(list[float]).dump([numpy.float32(0.5), numpy.int64(1)]) == [0.5, 1]


def test_a_subclass_is_told_apart_and_reaches_the_task_whole(bench):
    @bench.task
    def signer(messages: list[Message]) -> str:
        return messages[0].by

    @bench.workflow
    def flow(by: str) -> str:
        return signer([Signed(text="hi", by=by)])

    run = bench.done(flow, by="ada")
    assert bench.result(bench.client.rerun(run, input={"by": "bob"})) == "bob"


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        (object(), "has no JSON form"),
        ({"deep": [socket]}, r"extra\.deep\[0\] of task work"),
        (SecretStr("hush"), "secret"),
        (iter([1]), "Make it a list"),
        (float("nan"), "not a JSON number"),
        ("\ud800", "lone surrogate"),
    ],
)
def test_what_cannot_be_stored_fails_at_once_and_says_the_way_out(bench, value, problem):
    @bench.task(attempts=3)
    def work(extra=None):
        bench.made.append(1)
        return value

    with pytest.raises(TypeError, match=problem) as raised:
        bench.client.run(bench.workflow(name="passes")(lambda: work(value)))
    assert ('ignore=["extra"]' in str(raised.value), bench.made) == (True, [])
    with pytest.raises(Exception, match=r"task work returned cannot be stored\. result"):
        bench.client.run(bench.workflow(name="returns")(lambda: work()))
    assert bench.made == [1]


def test_local_types_that_are_named_in_text_are_found(bench):
    class Local(BaseModel):
        n: int

    @bench.task
    def make(*numbers: "int", **more: "Local") -> "list[Local]":
        return [*(Local(n=n) for n in numbers), *more.values()]

    @bench.workflow
    def flow() -> "int":
        return sum(one.n for one in make(1, 2, last=Local(n=3)))

    assert bench.client.run(flow) == 6


class Refused(Exception):
    def __init__(self, code, *, why):
        super().__init__(f"{code}: {why}")
        self.code = code


def validation_error():
    try:
        Message(text=1)
    except ValidationError as error:
        return error


@pytest.mark.parametrize(
    "error",
    [
        Refused(402, why="no funds"),
        KeyError("k"),
        FileNotFoundError(2, "No such file", "a.txt"),
        json.JSONDecodeError("Expecting value", "{", 1),
        UnicodeDecodeError("utf-8", b"\xff", 0, 1, "invalid start byte"),
        ExceptionGroup("two", [ValueError("a"), Refused(1, why="b")]),
        Exception("plain"),
    ],
)
def test_an_error_has_its_type_on_the_first_run_on_a_replay_and_for_the_caller(bench, error):
    seen = []

    @bench.task
    def fails():
        raise error

    @bench.workflow
    def flow(handle: bool):
        try:
            fails()
        except Exception as caught:
            seen.append(caught)
            if not handle:
                raise

    bench.result(bench.client.rerun(bench.done(flow, handle=True)))
    with pytest.raises(type(error)) as raised:
        bench.client.run(flow, False)
    for one in [*seen, raised.value]:
        assert (type(one), str(one)) == (type(error), str(error))
        assert getattr(one, "code", None) == getattr(error, "code", None)
    assert len(seen) == 3


def test_pydantics_errors_and_local_classes_can_be_caught(bench):
    class Local(LookupError):
        pass

    @bench.task
    def fails(local):
        raise Local("gone") if local else validation_error()

    @bench.workflow
    def flow():
        try:
            fails(False)
        except ValidationError as error:
            where = error.errors()[0]["loc"]
        try:
            fails(True)
        except Local as error:
            return [where, str(error)]

    assert bench.client.run(flow) == [["text"], "gone"]


def test_a_type_that_is_not_loaded_is_not_imported():
    import sys

    from branchline.application.functions.exceptions import restored_exception

    types = [["antigravity", "Odd"], ["builtins", "LookupError"]]
    error = restored_exception({"type": "Odd", "message": "m", "exception": {"types": types}})
    assert (type(error).__name__, isinstance(error, LookupError), str(error)) == ("Odd", True, "m")
    assert "antigravity" not in sys.modules


def test_a_handler_may_return_models_dates_and_numpy_scalars(bench):
    @bench.app.handler
    def rich():
        return {"m": Message(text="a"), "more": [Point(1, date(2026, 1, 2)), numpy.int64(3)]}

    definition = bench.client.save_definition(
        {"name": "g", "modules": [{"name": "a", "run": "rich"}]}
    )
    bench.ended(run := bench.client.start(definition=definition))
    expected = {"m": {"text": "a"}, "more": [{"x": 1, "when": "2026-01-02"}, 3]}
    assert bench.client.outputs(run) == {"a": expected}


def test_usage_is_reported_or_read_from_a_reply_and_a_rerun_saves_it(bench):
    from anthropic.types import Message as AnthropicMessage
    from openai.types.chat import ChatCompletion

    @bench.task
    def by_hand():
        current_call().report_usage("small", 10, 1)
        current_call().report_usage(model="small", input_tokens=5, output_tokens=1, cached_tokens=4)

    @bench.task
    def openai() -> ChatCompletion:
        usage = {"prompt_tokens": 20, "completion_tokens": 2}
        usage["prompt_tokens_details"] = {"cached_tokens": 8}
        return ChatCompletion.model_construct(model="gpt", usage=usage, choices=[])

    @bench.task
    def anthropic():
        usage = {"input_tokens": 3, "output_tokens": 3, "cache_read_input_tokens": 27}
        return AnthropicMessage.model_construct(model="claude", usage=usage)

    @bench.workflow
    def flow():
        return [by_hand(), openai().usage.prompt_tokens, anthropic()["model"]]

    run = bench.start(flow)
    assert bench.result(run) == [None, 20, "claude"]
    usages = [one.data["usage"] for one in bench.client.events(run, types=["MODULE_COMPLETED"])]
    assert [one["inputTokens"] for one in usages[0].pop("parts")] == [10, 5]
    assert [list(one.values()) for one in usages] == [
        [15, 2, 4, "small"],
        [20, 2, 8, "gpt"],
        [30, 3, 27, "claude"],
    ]
    bench.result(again := bench.client.rerun(run))
    query = "query($id: ID!) { branch(id: $id) { modelTokens { spent reused } } }"
    assert bench.client.graphql(query, id=again.id)["branch"]["modelTokens"] == {
        "spent": 0,
        "reused": 72,
    }


def test_a_growing_transcript_is_stored_about_once_and_every_input_can_be_read(bench):
    import random

    def words(seed):
        return random.Random(seed).randbytes(600).hex()

    @bench.task
    def think(messages: list[Message], turn: int) -> Message:
        return Message(text=words(turn))

    @bench.task
    def judge(state: dict) -> int:
        return len(state["history"])

    @bench.workflow
    def agent() -> int:
        messages = []
        for turn in range(100):
            messages.append(think(messages, turn))
        branchline.ask("Go on?")
        return judge({"turns": 100, "history": messages})

    run = bench.start(agent)
    bench.question(run)
    assert stored_bytes(bench.services.store) < 4 * 100 * 1200
    bench.restart()
    bench.answer(run, True)
    assert bench.result(run) == 100
    call = list(bench.client.calls(run, module_name="think"))[60]
    expected = {"messages": [{"text": words(n)} for n in range(60)], "turn": 60}
    assert (call.input_omitted, bench.client.call_input(run, call.start_sequence)) == (
        True,
        expected,
    )


_texts = st.lists(st.sampled_from(["a" * 70, "b" * 130, "é", "c" * 300]), max_size=5).map("".join)
_values = st.recursive(
    _texts | st.sampled_from([1, 1.0, True, None]),
    lambda inner: (
        st.lists(inner, max_size=5) | st.dictionaries(st.sampled_from(["new", "of", "x"]), inner)
    ),
    max_leaves=10,
)


@settings(max_examples=150)
@given(st.lists(st.dictionaries(st.sampled_from("pq"), _values), max_size=6))
def test_any_series_of_arguments_comes_back_byte_for_byte(calls):
    recent, stored = RecentArguments(), {}
    for sequence, arguments in enumerate(calls, start=1):
        stored[sequence] = recent.as_data(arguments)
        recent.note(arguments, sequence, stored[sequence])
    assert encode([stored_arguments(n, stored.get) for n in stored]) == encode(calls)


@pytest.mark.parametrize(
    "grow",
    [
        lambda text, n: text + f"{n:0300}",
        lambda text, n: text[100:] + f"{n:0300}",
        lambda text, n: f"{n:0300}" + text,
    ],
)
@pytest.mark.parametrize("wrap", [str, lambda text: {"n": len(text), "to": [{"content": text}]}])
def test_text_that_grows_or_slides_costs_what_was_added(grow, wrap):
    recent, text = RecentArguments(), "".join(map(str, range(2000)))
    for n in range(1, 20):
        text = grow(text, n)
        stored = recent.as_data(arguments := {"prompt": wrap(text)})
        recent.note(arguments, n, stored)
    assert len(encode(stored)) < 600


def test_an_oversize_argument_or_result_fails_at_once(bench):
    text = "x" * (bench.services.history.limits.max_body_bytes + 1)

    @bench.task
    def count(label: str, text: str) -> int:
        bench.made.append(label)
        return len(text)

    @bench.workflow
    def flow(passes: bool) -> str:
        return str(count("a", text)) if passes else text

    for passes, named in ((True, "argument text of task count"), (False, "Workflow flow")):
        message = bench.ended(bench.start(flow, passes=passes)).error["message"]
        assert named in message
        assert "BRANCHLINE_MAX_BODY_BYTES" in message
    with pytest.raises(branchline.LimitExceeded, match="input: That would store"):
        bench.start(bench.workflow(name="echo")(lambda text: text), text=text)
    assert bench.made == []


def test_a_generic_task_returns_the_class_that_its_arguments_name(bench):
    T = TypeVar("T", bound=BaseModel)

    @bench.task
    def extract(text: str, kind: type[T]) -> list[T]:
        bench.made.append(text)
        return [kind(text=text)]

    @bench.task
    def first(items: list[T]) -> T:
        return items[0]

    @bench.workflow
    def flow() -> bool:
        return first(extract("hi", Message)) == Message(text="hi")

    run = bench.done(flow)
    assert bench.result(run) is bench.result(bench.client.rerun(run)) is True
    assert bench.made == []
