"""What a thread looks like in Branchline."""

import asyncio
import threading

import pytest
from langgraph.func import entrypoint, task
from langgraph.graph import START, StateGraph
from langgraph.types import Command, Send, interrupt

from branchline import NewEvent, RuleViolation, completed, connect, connect_async
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.graphs import (
    CONFIG,
    State,
    article,
    asks,
    chain,
    chat,
    events,
    logs,
    say,
    side_by_side,
)

DURABILITIES = pytest.mark.parametrize("durability", ["sync", "async", "exit"])


def status(client):
    return client.workflow(key="t").status


def questions(client):
    asked = client.position(client.workflow(key="t")).pending_interactions
    return sorted((one.module_name, one.data["prompt"]) for one in asked)


def nodes(client):
    return [one.module_name for one in events(client, "MODULE_COMPLETED")]


@DURABILITIES
def test_the_state_has_readable_messages_and_no_bookkeeping(client, saver, durability):
    say(chat(saver), "hello", durability=durability)
    state = client.state(client.workflow(key="t"))
    assert [*state] == ["messages"]
    assert [{**one, "id": None} for one in state["messages"]] == [
        {"role": "user", "content": "hello", "id": None, "$type": "message"},
        {"role": "assistant", "content": "HELLO", "id": None, "$type": "message"},
    ]
    assert status(client) == "COMPLETED"


@pytest.mark.parametrize("durability", ["sync", "async"])
def test_blame_names_the_node(client, saver, durability):
    article(saver).invoke({"log": ["start"]}, CONFIG, durability=durability)
    thread = client.workflow(key="t")
    assert nodes(client) == ["__start__", "draft", "publish"]
    assert [client.blame(thread, key).module_name for key in ("text", "log")] == [
        "draft",
        "publish",
    ]


def test_nodes_side_by_side_each_get_their_own_items(client, saver):
    side_by_side(saver, a=logs("a"), b=logs("b")).invoke({}, CONFIG)
    added = {
        e.module_name: e.data.get("_state_appended") for e in events(client, "MODULE_COMPLETED")
    }
    assert added == {"__start__": None, **{name: {"log": [name]} for name in ("a", "b", "join")}}


def test_sends_subgraphs_and_tasks_are_named(client, saver):
    @task
    def double(n):
        return 2 * n

    builder = StateGraph(State).add_node("work", lambda n: {"log": [double(n).result()]})
    builder.add_node("inner", chain(None, step=lambda state: {"text": "in"}))
    builder.add_conditional_edges(START, lambda _: [Send("work", 1), Send("work", 2)])
    builder.add_edge("work", "inner").compile(checkpointer=saver).invoke({}, CONFIG)
    assert nodes(client) == [
        *("__start__", "work[0]", "work[0]", "work", "work"),
        *("inner/__start__", "inner/step", "inner"),
    ]
    assert [call.status for call in client.calls(client.workflow(key="t"))] == ["COMPLETED"]


def test_time_travel_makes_a_branch_and_history_keeps_both(client, saver, later):
    graph = article(saver)
    graph.invoke({}, CONFIG)
    before = list(graph.get_state_history(CONFIG))
    graph = article(later())
    graph.invoke(None, graph.update_state(before[1].config, {"text": "other"}))
    first, second = client.branches(thread := client.workflow(key="t"))
    assert thread.current_branch_id == second.id
    assert (first.status, second.status) == ("COMPLETED", "COMPLETED")
    assert {one.path: one.after for one in client.diff(first, second).changes} == {
        "/text": "other",
        "/log/0": "other",
    }
    assert list(article(later()).get_state_history(CONFIG))[2:] == before


@DURABILITIES
@pytest.mark.parametrize("is_nested", [False, True])
def test_an_interrupt_is_one_question_until_it_is_resumed(client, later, durability, is_nested):
    def run(given):
        node = chain(None, ask=asks("a?", "b?")) if is_nested else asks("a?", "b?")
        chain(later(), ask=node).invoke(given, CONFIG, durability=durability)
        return status(client), questions(client)

    name = "ask/ask" if is_nested else "ask"
    assert run({}) == run(None) == ("AWAITING_INPUT", [(name, "a?")])
    assert run(Command(resume=1)) == ("AWAITING_INPUT", [(name, "b?")])
    assert run(Command(resume=2)) == ("COMPLETED", [])
    if durability != "exit":
        assert [one.data["value"] for one in events(client, "INTERACTION_RESPONSE")] == [1, 2]


@DURABILITIES
def test_a_replay_asks_a_subgraphs_question_on_its_own_branch(client, later, durability):
    def build():
        return chain(later(), a=logs("a"), inner=chain(None, ask=asks("?")))

    build().invoke({}, CONFIG)
    build().invoke(Command(resume="first"), CONFIG)
    [start] = (one for one in build().get_state_history(CONFIG) if one.next == ("a",))
    build().invoke(None, start.config, durability=durability)
    thread = client.workflow(key="t")
    assert [one.status for one in client.branches(thread)] == ["COMPLETED", "AWAITING_INPUT"]
    [question] = client.position(thread).pending_interactions
    answer = {"interactionId": question.id, "value": "second"}
    client.record(thread, NewEvent("INTERACTION_RESPONSE", data=answer))
    assert build().invoke(None, CONFIG)["log"][-1] == "second"


def test_questions_side_by_side_are_answered_by_id_and_dropped_by_new_input(client, saver):
    graph = side_by_side(saver, a=asks("a?"), b=asks("b?"))
    asked = {one.value: one.id for one in graph.invoke({}, CONFIG)["__interrupt__"]}
    graph.invoke(Command(resume={asked["a?"]: "yes"}), CONFIG)
    assert questions(client) == [("b", "b?")]
    assert [one.data["value"] for one in events(client, "INTERACTION_RESPONSE")] == ["yes"]
    graph.invoke({}, CONFIG)
    assert questions(client) == [("a", "a?"), ("b", "b?")]


@DURABILITIES
def test_an_error_shows_until_the_node_succeeds(client, saver, durability):
    failures = [ValueError("no luck")]

    def flaky(state):
        if failures:
            raise failures.pop()

    graph = chain(saver, flaky=flaky)
    with pytest.raises(ValueError, match="no luck"):
        graph.invoke({}, CONFIG, durability=durability)
    [error] = events(client, "MODULE_ERROR")
    assert (error.module_name, error.data["error"]) == (
        "flaky",
        {"message": "ValueError('no luck')"},
    )
    assert status(client) == "ERROR"
    graph.invoke(None, CONFIG, durability=durability)
    assert status(client) == "COMPLETED"


def test_a_result_that_comes_after_an_error_does_not_hide_it(client, saver):
    graph = side_by_side(saver, a=logs("a"), b=logs("b"))
    graph.invoke({}, CONFIG, interrupt_before=["a"])
    assert status(client) == "PAUSED"
    at = {"configurable": {**graph.get_state(CONFIG).config["configurable"], "__pregel_runtime": 1}}
    saver.get_tuple(at)
    saver.put_writes(at, [("__error__", ValueError())], "1", "~__pregel_pull, a")
    saver.put_writes(at, [("log", ["b"])], "2", "~__pregel_pull, b")
    assert status(client) == "ERROR"


@DURABILITIES
@pytest.mark.parametrize("where", ["before", "after", "subgraph"])
def test_a_breakpoint_pauses_the_workflow(client, saver, where, durability):
    inner = chain(None, x=logs("x"), y=logs("y"))
    inner.interrupt_before_nodes = ["y"] if where == "subgraph" else []
    graph = chain(saver, a=logs("a"), b=inner)
    stops = {"before": {"interrupt_before": ["b"]}, "after": {"interrupt_after": "*"}}.get(
        where, {}
    )
    asyncio.run(graph.ainvoke({}, CONFIG, durability=durability, **stops))
    assert status(client) == "PAUSED"
    if stops:
        graph.update_state(CONFIG, {"text": "changed"})
        assert status(client) == "PAUSED"
    graph.invoke(None, CONFIG, durability=durability, **stops)
    assert status(client) == "COMPLETED"


def test_an_entrypoint_shows_its_tasks_its_question_and_its_result(client, saver):
    @task
    def confirm(text):
        return interrupt(text)

    @entrypoint(checkpointer=saver)
    def main(text):
        return {"said": confirm(text).result()}

    main.invoke("sure?", CONFIG)
    assert [prompt for _, prompt in questions(client)] == ["sure?"]
    main.invoke(Command(resume="yes"), CONFIG)
    assert nodes(client) == ["main[0]", "main"]
    assert client.state(client.workflow(key="t"))["__end__"] == {"said": "yes"}
    assert status(client) == "COMPLETED"


def test_a_workflow_that_is_no_thread_is_left_alone(client, saver):
    client.record(client.start(key="t"), completed("mine"))
    for use in (lambda: say(chat(saver), "hi"), lambda: saver.delete_thread("t")):
        with pytest.raises(RuleViolation, match="no LangGraph thread"):
            use()
    assert (nodes(client), list(saver.list(None))) == (["mine"], [])


def test_a_thread_may_be_started_by_hand_for_its_title(client, saver):
    client.start("Support", key="t")
    say(chat(saver), "a")
    assert say(chat(BranchlineSaver(client)), "b") == ["a", "A", "b", "B"]
    assert [one.title for one in client.workflows()] == ["Support"]


@pytest.mark.parametrize("is_remote", [False, True])
def test_either_client_serves_both_kinds_of_graph(server, tmp_path, is_remote):
    url = server.url if is_remote else f"sqlite:///{tmp_path}/store.db"
    options = {"token": server.token(f"either{threading.get_ident()}")} if is_remote else {}

    async def use(client):
        graph = chat(BranchlineSaver(client))
        say(graph, "a")
        return len((await graph.ainvoke({"messages": ["b"]}, CONFIG))["messages"])

    async def run():
        async with connect_async(url, **options) as client:
            return await use(client)

    with connect(url, **options) as client:
        assert [asyncio.run(use(client)), asyncio.run(run())] == [4, 8]
