"""LangGraph goes on from what was done in Branchline."""

import asyncio
from contextvars import Context
from typing import TypedDict

import pytest
from langchain_core.messages import HumanMessage
from langgraph.channels import DeltaChannel
from langgraph.func import entrypoint, task
from langgraph.graph import START, StateGraph
from langgraph.types import Command, Send, interrupt

from branchline import BadInput, NewEvent, completed, edited
from tests.support.graphs import (
    CONFIG,
    State,
    article,
    asks,
    chain,
    chat,
    completion,
    events,
    logs,
    noted,
    say,
    side_by_side,
)


def thread(client):
    return client.workflow(key="t")


def answer(client, value, prompt=None):
    asked = client.position(thread(client)).pending_interactions
    [question] = [one for one in asked if prompt in (None, one.data["prompt"])]
    data = {"interactionId": question.id, "value": value}
    client.record(thread(client), NewEvent("INTERACTION_RESPONSE", data=data))


def test_a_fork_at_any_event_runs_just_what_had_not_finished(client, saver, later):
    def build(saver, ran=None):
        inner = chain(None, ran, x=logs("x"), y=logs("y"))
        return side_by_side(saver, ran, a=logs("a"), b=logs("b"), inner=inner)

    whole = build(saver).invoke({"text": "go"}, CONFIG)
    root, recorded = thread(client).current_branch_id, events(client)
    for at in range(1, len(recorded) + 1):
        client.fork(root, at_sequence=at, make_current=True)
        assert build(later(), ran := []).invoke(None, CONFIG) == whole
        done = {(one.module_name or "").rpartition("/")[2] for one in recorded[:at]}
        if (recorded[at - 1].type, recorded[at - 1].module_name) == ("MODULE_PROGRESS", "join"):
            done.remove("join")
        assert sorted(ran) == sorted({"a", "b", "x", "y", "join"} - done), at
        assert client.state(thread(client)) == whole


@pytest.mark.parametrize("commits_apart", [False, True])
def test_a_fork_just_before_a_nodes_completion_runs_it_again(client, saver, later, commits_apart):
    config = {**CONFIG, "max_concurrency": 1} if commits_apart else CONFIG
    article(saver).invoke({}, config, durability="sync")
    at = completion(client, "draft").sequence - 1
    client.fork(thread(client), at_sequence=at, make_current=True)
    article(later(), ran := []).invoke(None, CONFIG)
    assert ran == ["draft", "publish"]
    assert [
        one.tasks[0].result
        for one in article(later()).get_state_history(CONFIG)
        if one.next == ("draft",)
    ] == [{"text": "short"}]


def test_an_edit_on_a_fork_is_used_and_a_switch_goes_back(client, saver, later):
    article(saver).invoke({}, CONFIG)
    root, draft = thread(client).current_branch_id, completion(client, "draft")
    client.fork(
        root, at_event_id=draft.id, inject=[edited(set={"text": "mine"})], make_current=True
    )
    assert article(later()).get_state(CONFIG).next == ("publish",)
    assert article(later(), ran := []).invoke(None, CONFIG) == {"text": "mine", "log": ["mine"]}
    assert (ran, client.blame(thread(client), "text").type) == (["publish"], "STATE_EDITED")
    client.switch(root)
    assert article(later()).invoke({}, CONFIG)["log"] == ["short", "short"]
    assert len(list(client.branches(thread(client)))) == 2


def test_an_edit_between_two_results_of_a_superstep_is_not_undone(client, saver, later):
    side_by_side(saver, a=logs("a"), b=logs("b")).invoke({}, CONFIG)
    edit, at = edited(set={"log": ["A"]}), completion(client, "a").id
    client.fork(thread(client), at_event_id=at, inject=[edit], make_current=True)
    graph = side_by_side(later(), ran := [], a=logs("a"), b=logs("b"))
    assert (graph.invoke(None, CONFIG)["log"], ran) == (["A", "b", "join"], ["join"])
    assert client.state(thread(client))["log"] == ["A", "b", "join"]


def test_an_edit_sets_a_channel_that_was_never_written_and_removes_another(client, saver, later):
    chain(saver, a=lambda state: None).invoke({"log": [1]}, CONFIG, interrupt_before=["a"])
    client.record(thread(client), edited(set={"text": "new"}, remove=["log"]))
    chain(later(), a=lambda state: None).invoke(None, CONFIG)
    assert chain(later(), a=lambda state: None).get_state(CONFIG).values == {
        "text": "new",
        "log": [],
    }


def test_an_edit_made_during_a_run_stays_unless_the_node_writes_that_channel(client, saver):
    def node(state):
        client.record(thread(client), edited(set={"text": "edit", "log": ["edit"]}))
        return {"log": ["node"]}

    graph = chain(saver, node=node)
    graph.invoke({"text": "old"}, CONFIG, durability="sync")
    assert graph.get_state(CONFIG).values == {"text": "edit", "log": ["node"]}


def test_a_run_under_way_stays_on_its_branch_when_a_person_forks(client, saver):
    def forks(state):
        client.fork(thread(client), make_current=True)
        graph.get_state({"configurable": {"thread_id": "t", "checkpoint_ns": ""}})

    graph = chain(saver, a=lambda state: outside(forks, state), b=logs("b"))
    graph.invoke({}, CONFIG, durability="sync")
    first, fork = client.branches(thread(client))
    assert (first.status, thread(client).current_branch_id) == ("COMPLETED", fork.id)


def outside(function, *arguments):
    """As another request would, with no run's context."""
    return Context().run(function, *arguments)


def test_messages_may_be_edited_and_added_as_plain_json(client, saver, later):
    say(chat(saver), "a")
    asked, replied = client.state(thread(client))["messages"]
    messages = [asked, {**replied, "content": "B"}, {"role": "user", "content": "c"}]
    client.record(thread(client), edited(set={"messages": messages}))
    assert chat(later()).get_state(CONFIG).values["messages"][-1] == HumanMessage("c")
    assert say(chat(later()), "d") == ["a", "B", "c", "d", "D"]


def test_a_malformed_edit_names_its_channel_and_can_be_corrected(client, saver):
    article(saver).invoke({}, CONFIG)
    client.record(thread(client), edited(set={"text": {"$type": "bytes"}}))
    with pytest.raises(BadInput, match=r"text.*another edit"):
        article(saver).get_state(CONFIG)
    client.record(thread(client), edited(set={"text": {"$type": "bytes", "base64": "AA=="}}))
    assert article(saver).get_state(CONFIG).values["text"] == b"\0"


def test_a_jump_runs_the_node_again_and_a_subgraph_from_its_start(client, saver, later):
    def build(saver, ran=None):
        return chain(saver, ran, a=logs("a"), inner=chain(None, ran, x=logs("x"), y=logs("y")))

    whole = build(saver).invoke({}, CONFIG)
    for module, expected in (("inner/y", "y"), ("inner", "xy"), ("a", "axy")):
        client.jump(thread(client), module)
        assert (build(later(), ran := []).invoke(None, CONFIG), ran) == (whole, list(expected))


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(
    "result",
    [completed("draft", set={"text": "much longer"}), completed("draft", {"text": "much longer"})],
    ids=["state", "output"],
)
def test_an_injected_result_stands_for_the_node_and_takes_its_edges(
    client, saver, later, result, is_async
):
    article(saver).invoke({}, CONFIG)
    head = client.jump(thread(client), "draft", inject=[result]).head_sequence
    graph = article(later(), ran := [])
    assert graph.get_state(CONFIG).values["text"] == "much longer"
    assert client.branch(thread(client)).head_sequence == head
    final = asyncio.run(graph.ainvoke(None, CONFIG)) if is_async else graph.invoke(None, CONFIG)
    assert (final["log"], ran) == (["much "], ["shorten", "publish"])
    assert thread(client).status == "COMPLETED"


def test_an_injected_result_replaces_a_question_or_a_saved_result(client, saver, later):
    def build(saver, ran=None):
        return side_by_side(saver, ran, a=logs("a"), b=asks("b?"))

    build(saver).invoke({}, CONFIG)
    client.record(thread(client), completed("a", {"log": ["A"]}), completed("b", {"log": ["B"]}))
    assert (build(later(), ran := []).invoke(None, CONFIG)["log"], ran) == (
        ["A", "B", "join"],
        ["join"],
    )
    assert thread(client).status == "COMPLETED"


def test_an_injected_result_says_where_a_command_would_go(client, saver):
    builder = StateGraph(State).add_node("route", lambda state: Command(goto="left"))
    for name in ("left", "right"):
        builder.add_node(name, noted(name, logs(name), None))
    graph = builder.add_edge(START, "route").compile(checkpointer=saver)
    graph.invoke({}, CONFIG)
    client.jump(thread(client), "route", inject=[completed("route", {"goto": "right"})])
    assert graph.invoke(None, CONFIG)["log"] == ["right"]


def test_an_injected_result_stands_for_a_task(client, saver, later):
    @task
    def price():
        return 1

    def build(saver):
        @entrypoint(checkpointer=saver)
        def main(count):
            return count * price().result()

        return main

    assert build(saver).invoke(3, CONFIG) == 3
    client.jump(thread(client), "main[0]", inject=[completed("main[0]", 5)])
    assert build(later()).invoke(None, CONFIG) == 15


@pytest.mark.parametrize("durability", ["sync", "async", "exit"])
@pytest.mark.parametrize("where", ["node", "subgraph", "task"])
def test_answers_resume_interrupts_one_after_another(client, later, where, durability):
    ask = asks("a?", "b?", "c?")
    node = {
        "node": ask,
        "subgraph": chain(None, ask=ask),
        "task": lambda state: task(name="ask")(ask)(state).result(),
    }[where]

    def run(given):
        return chain(later(), ask=node).invoke(given, CONFIG, durability=durability)

    run({})
    run(Command(resume="first"))
    answer(client, None)
    assert [one.value for one in run(None)["__interrupt__"]] == ["c?"]
    answer(client, {"k": [1]})
    assert run(None)["log"] == ["first", None, {"k": [1]}]
    assert thread(client).status == "COMPLETED"


def test_an_answer_reaches_only_its_own_interrupt(client, later):
    def run(given):
        return side_by_side(later(), a=asks("a?"), b=asks("b?")).invoke(given, CONFIG)

    run({})
    answer(client, "B", "b?")
    assert [one.value for one in run(None)["__interrupt__"]] == ["a?"]
    client.record(thread(client), NewEvent("INTERACTION_RESPONSE", "a", {"value": "A"}))
    assert run(None)["log"] == ["A", "B", "join"]


def test_a_question_is_answered_another_way_on_a_fork(client, saver, later):
    def build(saver):
        return chain(saver, ask=lambda state: {"text": interrupt("?")})

    build(saver).invoke({}, CONFIG)
    build(saver).invoke(Command(resume="yes"), CONFIG)
    [question] = events(client, "INTERACTION_REQUESTED")
    client.fork(thread(client), at_event_id=question.id, make_current=True)
    answer(client, "no")
    assert build(later()).invoke(None, CONFIG)["text"] == "no"


def test_a_subgraph_with_a_memory_forgets_what_a_fork_leaves_behind(client, later):
    def run():
        inner = chain(True, count=lambda state: {"log": [len(state["log"])]})
        graph = chain(later(), outer=lambda state: {"text": str(inner.invoke({})["log"])})
        return graph.invoke({}, CONFIG)["text"]

    run()
    head = client.branch(thread(client)).head_sequence
    assert [run(), run()] == ["[0, 1]", "[0, 1, 2]"]
    client.fork(thread(client), at_sequence=head, make_current=True)
    assert run() == "[0, 1]"


def test_a_delta_channel_is_rebuilt_from_the_forks_own_writes(client, later):
    def run(text):
        channel = DeltaChannel(
            lambda old, writes: [*old, *(one for many in writes for one in many)]
        )
        graph = chat(later(), lambda state: {"messages": ["ok"]}, channel)
        return graph.invoke({"messages": [text]}, CONFIG)["messages"]

    run("a")
    head = client.branch(thread(client)).head_sequence
    run("b")
    client.fork(thread(client), at_sequence=head, make_current=True)
    run("c")
    assert run("d") == ["a", "ok", "c", "ok", "d", "ok"]


def test_an_injected_result_may_write_a_channel_named_output(client, saver):
    class Answer(TypedDict):
        output: str

    graph = chain(saver, state=Answer, solve=lambda state: {"output": "first"})
    graph.invoke({"output": ""}, CONFIG)
    client.jump(client.workflow(key="t"), "solve", inject=[completed("solve", {"output": "mine"})])

    assert graph.invoke(None, CONFIG) == {"output": "mine"}


@pytest.mark.parametrize("place", range(3))
def test_an_injected_result_replaces_that_of_one_send(client, saver, later, place):
    ran = []
    builder = StateGraph(State).add_node("work", lambda text: ran.append(text) or {"log": [text]})
    builder.add_conditional_edges(START, lambda state: [Send("work", text) for text in "abc"])
    builder.compile(checkpointer=saver).invoke({"text": ""}, CONFIG)
    done = [one for one in events(client, "MODULE_COMPLETED") if one.module_name == "work"][place]
    mine = [completed("work", {"log": ["mine"]})]
    workflow = client.workflow(key="t")
    client.fork(workflow, at_sequence=done.sequence - 1, inject=mine, make_current=True)

    expected = [*"abc"[:place], "mine", *"abc"[place + 1 :]]
    assert builder.compile(checkpointer=later()).invoke(None, CONFIG)["log"] == expected
    assert client.state(workflow)["log"] == expected
    assert sorted(ran) == [*"abc"]
