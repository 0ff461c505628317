"""A value is traced to where it came in, and the fork that is described there really changes it."""

import json
from contextlib import closing

import pytest
from langchain_core.messages import AIMessage, ToolMessage
from langgraph.graph import START, MessagesState, StateGraph

import branchline
from branchline import NewEvent
from branchline.application.execution.launching import RunOptions
from branchline.domain.calls.edit_points import Holder
from branchline.domain.calls.likeness import value_at
from branchline.domain.errors import BadInput
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.functions import Bench
from tests.support.history import ADA
from tests.support.thread_graphs import thread


@pytest.fixture
def bench():
    with closing(Bench("memory://")) as bench:
        yield bench


def points(bench, run, sequence, holder, pointer=""):
    branch = bench.services.history.queries.branch(ADA, bench.client.branch(run).id)
    return bench.services.execution.edit_points(branch).find(sequence, Holder(holder), pointer)


def last_start(bench, run, name):
    events = bench.client.events(run, module_name=name)
    return [one.sequence for one in events if "inputHash" in one.data][-1]


def where(point):
    event = point.event
    return point.kind, event and (event.module_name, *event.data.get("rounds", ())), point.path


def with_value(whole, path, value):
    if not path:
        return value
    whole = json.loads(json.dumps(whole))
    value_at(whole, path[:-1])[path[-1]] = value
    return whole


def edited(bench, run, point, value, **options):
    whole = with_value(point.value, point.path, value)
    if (event := point.inject) is None:
        options["input"] = whole
    else:
        data = with_value(event.data, point.slot, whole)
        options["inject"] = [NewEvent(event.type, event.module_name, data, step_id=event.step_id)]
    return bench.client.fork(run, at_sequence=point.at_sequence, make_current=True, **options)


def test_each_message_of_a_prompt_is_traced_on_a_run_and_on_its_rerun(bench):
    @bench.task
    def log(text: str) -> str:
        return text

    @bench.task
    def status(order: str) -> dict[str, str]:
        return {"status": "lost"}

    @bench.task
    def think(messages: list[str]) -> dict[str, str]:
        return {"role": "assistant", "content": " | ".join(messages[1:])}

    @bench.workflow
    def agent(question: str, shop: str) -> str:
        messages = ["You are an assistant. Refund what is lost.", question, f"We are {shop}."]
        think(messages)
        log(question)
        messages += [json.dumps(status(order)) for order in "abc"]
        return think(messages)["content"]

    first = bench.done(agent, question="Where?", shop="Tea & Co")
    bench.ended(again := bench.client.rerun(first))
    for run in (bench.client.branch(again).id, first.current_branch_id):
        at = last_start(bench, run, "think")
        system, question, shop, *results = (
            points(bench, run, at, "INPUT", f"/messages/{index}") for index in range(6)
        )
        assert system == []
        assert where(question[0]) == ("INPUT", None, ("question",))
        assert (where(shop[0]), shop[0].is_quoted) == (("INPUT", None, ("shop",)), True)
        assert [where(one[0]) for one in results] == [
            ("RESULT", ("status", number), ()) for number in (1, 2, 3)
        ]
        fork = edited(bench, run, results[1][0], {"status": "here"}, rerun="CHANGED")
        said = [json.loads(one)["status"] for one in bench.result(fork).split(" | ")[2:]]
        assert said == ["lost", "here", "lost"]


def test_an_answer_and_a_sent_message_are_replaced_and_later_ones_kept(bench):
    @bench.task
    def think(messages: list[str]) -> list[str]:
        return [one.upper() for one in messages]

    @bench.workflow
    def chat() -> list[str]:
        tone = branchline.ask("Tone?", str, options=["curt", "warm"])
        return think([tone, branchline.receive("say", str), branchline.receive("say", str)])

    run = bench.start(chat).current_branch_id
    bench.answer(run, "curt")
    for text in ("one", "two"):
        bench.client.send(run, "say", text)
    bench.ended(run)
    at = last_start(bench, run, "think")
    [tone], [said] = (points(bench, run, at, "INPUT", f"/messages/{index}") for index in (0, 1))

    assert (tone.kind, tone.schema, said.kind) == ("ANSWER", {"enum": ["curt", "warm"]}, "MESSAGE")
    assert bench.result(edited(bench, run, tone, "warm", rerun="CHANGED")) == ["WARM", "ONE", "TWO"]
    assert bench.result(edited(bench, run, said, "own", rerun="CHANGED")) == ["CURT", "OWN", "TWO"]
    with pytest.raises(BadInput, match="one of"):
        edited(bench, run, tone, "rude")


def test_a_fork_that_takes_over_pauses_its_source_and_a_preview_stores_nothing(bench):
    @bench.workflow
    def chat() -> str:
        return branchline.ask("Tone?", str)

    run = bench.start(chat)
    bench.question(source := run.current_branch_id)
    launcher = bench.services.execution.launcher(RunOptions(takes_over=True))

    assert [one.fate for one in launcher.rehearse_fork(ADA, source, 0, None, ())] == ["RERUN"]
    assert [one.status for one in bench.client.branches(run)] == ["AWAITING_INPUT"]
    bench.services.history.commands.fork(ADA, source, at_sequence=0, opener=launcher)
    assert bench.client.branch(source).status == "PAUSED"


def test_an_item_of_the_state_is_traced_through_splices_to_the_event_that_added_it(bench):
    run = bench.client.start("log", input={"task": "Fix it"})
    bench.client.record(
        run,
        NewEvent("MODULE_COMPLETED", "a", {"_state_mapped": {"said": ["x", "ok"]}}),
        NewEvent("MODULE_COMPLETED", "b", {"_state_appended": {"said": ["ok"]}}),
        NewEvent("MODULE_COMPLETED", "c", {"_state_spliced": {"said": [[0, 1, []]]}}),
        NewEvent("STATE_EDITED", None, {"_state_mapped": {"said": ["ok", "ok", "mine"]}}),
    )

    assert [where(points(bench, run, 4, "STATE", f"/said/{at}")[0]) for at in range(3)] == [
        ("RESULT", ("a",), ("_state_mapped", "said", 1)),
        ("RESULT", ("b",), ("_state_appended", "said", 0)),
        ("STATE", (None,), (2,)),
    ]
    assert "Run the program with another" in points(bench, run, 0, "INPUT")[0].obstacle
    for place, field in [
        ((4, "STATE", "/said/3"), "pointer"),
        ((4, "STATE", "said"), "pointer"),
        ((4, "OUTPUT"), "sequence"),
        ((5, "INPUT"), "sequence"),
    ]:
        with pytest.raises(BadInput) as refused:
            points(bench, run, *place)
        assert refused.value.field == field


def test_a_threads_edit_passes_through_its_conditional_edges(bench):
    def tools(_):
        return {"messages": [ToolMessage("ok", tool_call_id=id) for id in "ab"]}

    def last_says(word, then):
        return lambda state: then if word in state["messages"][-1].content else "decline"

    builder = StateGraph(MessagesState).add_node(tools)
    builder.add_node("plan", lambda _: {"messages": [AIMessage("Use tools.")]})
    builder.add_node("decline", lambda _: {"messages": [AIMessage("No.")]})
    builder.add_conditional_edges(START, last_says("please", "plan"))
    builder.add_conditional_edges("plan", last_says("tools", "tools"))
    graph = builder.compile(checkpointer=BranchlineSaver(bench.client))
    graph.invoke({"messages": [("user", "Help, please.")]}, thread())
    run = bench.client.branch(bench.client.workflow(key="t"))

    for index, expected in enumerate(
        [
            ["Mine.", "No."],
            ["Help, please.", "Mine.", "No."],
            ["Help, please.", "Use tools.", "Mine.", "ok"],
            ["Help, please.", "Use tools.", "ok", "Mine."],
        ]
    ):
        [point] = points(bench, run, run.head_sequence, "STATE", f"/messages/{index}/content")
        edited(bench, run, point, "Mine.")
        assert [one.content for one in graph.invoke(None, thread())["messages"]] == expected
