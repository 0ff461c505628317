"""Several writers, failures, and the order in which LangGraph's threads call."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import TypedDict

import pytest
from langgraph.checkpoint.base import empty_checkpoint
from langgraph.graph import END, START, StateGraph

from branchline import BadInput, Client, NotFound, Unavailable, connect
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.graphs import CONFIG, article, chain, chat, echo, events, logs, say


@pytest.mark.parametrize("has_begun", [False, True])
@pytest.mark.parametrize("is_shared", [False, True], ids=["two savers", "one saver"])
def test_two_writers_on_one_thread_lose_nothing(durable_url, is_shared, has_begun):
    both = threading.Barrier(2, timeout=30)

    def reply(state):
        both.wait()
        return echo(state)

    with connect(durable_url) as one, connect(durable_url) as other, ThreadPoolExecutor() as pool:
        savers = [BranchlineSaver(one)] * 2 if is_shared else [*map(BranchlineSaver, (one, other))]
        if has_begun:
            say(chat(savers[0]), "hi")
        said = list(pool.map(say, [chat(saver, reply) for saver in savers], "ab"))
        history = list(chat(BranchlineSaver(one)).get_state_history(CONFIG))
        assert len(history) == 6 + 3 * has_begun
        ends = [
            [m.content for m in state.values["messages"]] for state in history if not state.next
        ]
        assert all(texts in ends for texts in said)
        assert say(chat(savers[0]), "c")[:-2] in said
        assert len(list(one.workflows())) == 1


def test_savers_that_take_turns_stay_on_one_branch(client):
    graphs = [chat(BranchlineSaver(client)) for _ in range(2)]
    for turn, text in enumerate("abcde"):
        said = say(graphs[turn % 2], text)
    assert "".join(said) == "aAbBcCdDeE"
    assert len(list(client.branches(client.workflow(key="t")))) == 1


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("was_stored", [False, True])
def test_a_failure_to_record_is_raised_and_the_run_can_go_on(
    client, saver, monkeypatch, is_async, was_stored
):
    def record(self, branch, *new, **options):
        if not any(one.module_name == "publish" for one in new):
            return real(self, branch, *new, **options)
        if was_stored:
            real(self, branch, *new, **options)
        raise Unavailable("The store is down.")

    real, graph = Client.record, article(saver)
    with monkeypatch.context() as patch:
        patch.setattr(Client, "record", record)
        with pytest.raises(Unavailable, match="down"):
            asyncio.run(graph.ainvoke({}, CONFIG)) if is_async else graph.invoke({}, CONFIG)
    assert graph.invoke(None, CONFIG) == {"text": "short", "log": ["short"]}


def test_a_value_that_cannot_be_serialized_is_raised(saver):
    with pytest.raises(TypeError, match="not msgpack serializable"):
        chain(saver, a=logs(object()), b=logs("b")).invoke({}, CONFIG)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_run_far_ahead_of_its_checkpoints_is_recorded_in_order(client, saver, is_async):
    class Count(TypedDict):
        n: int

    builder = StateGraph(Count).add_node("add", lambda state: {"n": state["n"] + 1})
    builder.add_conditional_edges("add", lambda state: "add" if state["n"] < 60 else END)
    graph = builder.add_edge(START, "add").compile(checkpointer=saver)
    asyncio.run(graph.ainvoke({"n": 0}, CONFIG)) if is_async else graph.invoke({"n": 0}, CONFIG)
    kinds = [one.type for one in events(client) if one.type != "MODULE_PROGRESS"]
    assert kinds == ["STEP_STARTED", *["MODULE_COMPLETED"] * 61, "WORKFLOW_COMPLETED"]
    assert [state.values.get("n") for state in graph.get_state_history(CONFIG)][:61] == [
        *range(60, -1, -1)
    ]


def test_writes_may_come_before_their_checkpoint_or_after_the_next(client, saver):
    first, second = empty_checkpoint(), empty_checkpoint()
    at = {"configurable": {"thread_id": "t", "checkpoint_id": first["id"]}}
    saver.put_writes(at, [("log", "early")], "1")
    saver.put(CONFIG, first, {}, {})
    saver.put(at, second, {}, {})
    saver.put_writes(at, [("log", "late")], "2")
    saver.put_writes(at, [("log", "again")], "2")
    for reader in (saver, BranchlineSaver(client)):
        assert reader.get_tuple(at).pending_writes == [("1", "log", "early"), ("2", "log", "late")]
        assert reader.get_tuple(CONFIG).checkpoint == second


def test_a_thread_that_is_deleted_in_branchline_starts_afresh(client, saver):
    say(chat(saver), "a")
    client.delete_workflow(client.workflow(key="t"))
    assert say(chat(saver), "b") == ["b", "B"]


def test_a_deleted_branch_takes_its_checkpoints_with_it(client, saver):
    say(graph := chat(saver), "a")
    fork = client.fork(client.workflow(key="t"), make_current=True)
    say(graph, "b")
    client.delete_branch(fork)
    assert say(graph, "c") == ["a", "A", "c", "C"]
    assert len(list(graph.get_state_history(CONFIG))) == 6


def test_bad_arguments_are_named(saver):
    for field, use in {
        "client": lambda: BranchlineSaver("memory://"),
        "thread_id": lambda: saver.get_tuple({"configurable": {}}),
        "thread_ids": lambda: saver.prune("t"),
        "strategy": lambda: saver.prune(["t"], strategy="oldest"),
    }.items():
        with pytest.raises(BadInput) as raised:
            use()
        assert raised.value.field == field


@pytest.mark.parametrize("durability", ["sync", "async", "exit"])
def test_a_run_does_not_bring_back_a_thread_that_is_deleted_under_it(client, saver, durability):
    def delete(state):
        if state["text"] == "delete":
            client.delete_workflow(client.workflow(key="t"))

    graph = chain(saver, a=delete, b=logs("b"))
    graph.invoke({"text": "", "log": ["private"]}, CONFIG)

    with pytest.raises(NotFound, match="deleted while its graph was running"):
        graph.invoke({"text": "delete"}, CONFIG, durability=durability)

    assert [*client.workflows()] == []
    assert graph.invoke({"text": ""}, CONFIG, durability=durability)["log"] == ["b"]
