"""A branch's rows, through real engines."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from langchain_core.messages import AIMessage, ToolMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.types import Command, interrupt

import branchline
from branchline import CallEvent, NewEvent, completed
from branchline.application.calls.timelines import Timelines
from branchline.domain.errors import BadInput, LimitExceeded
from branchline.integrations.langgraph import BranchlineSaver
from tests.support.calls import requested, responded
from tests.support.engine import Rig, module, x
from tests.support.history import ADA
from tests.support.recording import numbering_provider, session
from tests.support.thread_graphs import thread

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)


@pytest.fixture
def rig():
    with closing(Rig("memory://")) as rig:
        yield rig


def read(host, run, at=None, timelines=None):
    timelines = timelines or host.services.execution.timelines
    branch = host.services.history.queries.branch(ADA, host.client.branch(run).id)
    timeline = timelines.of(branch, at)
    rows = timelines.rows(timeline, 0, 500)
    if timeline.total_count == len(rows):
        assert timeline.reused_count == sum(row.fate == "REUSED" for row in rows)
    return timeline, rows


def lines(host, run, at=None):
    return ["  " * row.depth + row.brief.line for row in read(host, run, at)[1]]


def afresh(host):
    """As another process has them, with nothing in memory."""
    queries = host.services.execution.queries
    return Timelines(host.services.history, queries.declared, queries.input_of, 2**24)


def test_an_agent_has_a_row_for_each_call_with_its_retries_inside(bench):
    @bench.task
    async def think(messages: list[dict]) -> dict:
        if len(messages) > 1:
            return {"role": "assistant", "content": "It is\nlost."}
        call = {"id": "1", "function": {"name": "get_shipping", "arguments": '{"id": "A1"}'}}
        return {"role": "assistant", "content": None, "tool_calls": [call]}

    @bench.task(attempts=2, backoff=0.01)
    async def get_shipping(order: str) -> str:
        if branchline.current_call().attempt == 1:
            raise OSError("busy")
        return "lost"

    @bench.workflow
    async def agent() -> bool:
        messages = [{"role": "system", "content": "Be kind. " * 60 + "Where is A1?"}]
        messages.append(await think(messages))
        found = await asyncio.wait_for(get_shipping("A1"), 60)
        await think([*messages, {"role": "tool", "tool_call_id": "1", "content": found}])
        return await branchline.ask_async("Refund?", bool, name="approval")

    run = bench.start(agent)
    bench.question(run)
    assert read(bench, run)[1][-1].status == "AWAITING_INPUT"
    bench.answer(run, True)
    bench.ended(run)

    assert "inputEdits" in bench.stored(run)
    assert lines(bench, run)[0].endswith("…) → calls get_shipping(A1)")
    assert lines(bench, run)[1:] == [
        "get_shipping(A1) → lost",
        "think(lost) → It is lost.",
        "approval(Refund?) → true",
    ]
    timeline, rows = read(bench, run)
    assert [row.kind for row in rows] == ["MODEL", "CALL", "MODEL", "QUESTION"]
    assert (timeline.last_model_call, timeline.first_failure) == (2, None)
    assert [(one.kind, one.status, one.error) for one in rows[1].spans] == [
        ("WORK", "FAILED", "OSError: busy"),
        ("BACKOFF", "COMPLETED", None),
        ("WORK", "COMPLETED", None),
    ]
    backing_off = read(bench, run, rows[1].spans[1].sequence)[1][-1]
    assert (backing_off.status, backing_off.ended_at) == ("READY", None)
    first_attempt = bench.services.execution.timelines.row_at(timeline, rows[1].first_sequence)
    assert first_attempt == rows[1]


def test_a_rerun_says_what_it_reused_and_why_the_rest_ran(bench):
    @bench.task
    def shout(word: str) -> str:
        return word.upper()

    @bench.workflow
    def chant(words: list[str]) -> list[str]:
        return [shout(word) for word in words]

    run = bench.done(chant, words=["a", "b"])
    again = bench.client.rerun(run, input={"words": ["new", "a", "c"]})
    bench.ended(again)
    _, rows = read(bench, again)
    assert [str(row.cause or row.fate) for row in rows] == bench.fates(again, "shout")
    assert (rows[1].brief.line, rows[1].fate, rows[1].attempts) == ("shout(a) → A", "REUSED", 0)


def test_waits_and_children_have_their_kinds_also_when_they_are_reused(bench):
    @bench.workflow
    def inner(word: str) -> str:
        return word * 2

    @bench.workflow
    def outer() -> str:
        branchline.sleep(0.001)
        return inner(branchline.ask("Which?", str))

    run = bench.start(outer)
    bench.answer(run, "a")
    bench.ended(run)
    first = bench.client.branch(run)
    bench.ended(again := bench.client.rerun(run))
    for branch in (first, again):
        _, rows = read(bench, branch)
        assert [row.kind for row in rows] == ["SLEEP", "QUESTION", "CHILD"]
        assert lines(bench, branch)[1:] == ["ask(Which?) → a", "inner(a) → aa"]
        assert lines(bench, rows[2].child_id) == []


def test_a_graph_nests_its_arms_and_works_out_inputs_that_were_not_stored(rig):
    long = "word " * 100
    each = module("each", forEach=["a", long], modules=[module("work", value=x("item"))])
    beside = module("beside", dependsOn=[], value="b")
    rig.broken.add("last")
    branch = rig.run(each, beside, module("last", dependsOn=["each", "beside"]))

    timeline, rows = read(rig, branch)
    shape = [("each", 0), ("work", 1), ("work", 1), ("beside", 0), ("last", 0)]
    assert [(row.name, row.depth) for row in rows] == shape
    assert rows[1].parent_sequence == rows[0].sequence
    assert rows[2].brief.arguments.startswith("word word")
    assert rows[timeline.first_failure].brief.result == "PermanentError: last is broken"

    rig.broken.clear()
    again = rig.wait(rig.client.rerun(branch))
    _, rows = read(rig, again)
    assert sorted((row.name, row.depth) for row in rows) == sorted(shape)
    assert {row.fate for row in rows if row.name == "work"} <= {"REUSED", "KEPT"}


def test_a_call_that_a_fork_leaves_behind_is_made_again_in_the_same_row(rig):
    branch = rig.run(module("first"), module("second"))
    started = read(rig, branch)[1][1].sequence
    fork = rig.wait(rig.client.fork(branch, at_sequence=started))
    first, second = read(rig, fork)[1]
    assert (first.fate, second.fate) == ("KEPT", "RERUN")
    assert [one.status for one in second.spans] == ["ABORTED", "COMPLETED"]


def test_a_threads_rows_say_what_each_node_wrote(bench):
    call = {"id": "1", "name": "get_shipping", "args": {"order": "A1"}}
    inner = StateGraph(MessagesState)
    inner.add_node("look", lambda _: {"messages": [ToolMessage("Error: gone", tool_call_id="1")]})
    builder = StateGraph(MessagesState).add_sequence(
        [
            ("agent", lambda _: {"messages": [AIMessage("", tool_calls=[call])]}),
            ("tools", inner.add_edge(START, "look").compile()),
            ("check", lambda _: {"messages": [AIMessage(f"Said {interrupt('Go on?')}")]}),
        ]
    )
    graph = builder.add_edge(START, "agent").compile(BranchlineSaver(bench.client))
    graph.invoke({"messages": [("user", "Where is A1?")]}, thread(), durability="sync")
    graph.invoke(Command(resume="yes"), thread(), durability="sync")

    [run] = bench.client.workflows()
    assert lines(bench, run) == [
        "input → Where is A1?",
        "agent → calls get_shipping(A1)",
        "tools → Error: gone",
        "  tools/look → Error: gone",
        "check(Go on?) → yes",
        "check → Said yes",
    ]
    timeline, rows = read(bench, run)
    assert [row.rows_inside for row in rows] == [0, 0, 1, 0, 0, 0]
    assert timeline.has_times
    assert [row.name for row in rows if row.brief.looks_failed] == ["tools", "tools/look"]


def test_a_result_injected_in_a_thread_is_one_row_that_says_so(bench):
    builder = StateGraph(MessagesState).add_sequence(
        [(name, lambda _: {"messages": [AIMessage("Its own.")]}) for name in ("first", "second")]
    )
    graph = builder.add_edge(START, "first").compile(BranchlineSaver(bench.client))
    graph.invoke({"messages": [("user", "Hello")]}, thread())
    [run] = bench.client.workflows()
    given = completed("first", {"messages": [{"role": "assistant", "content": "Mine."}]})
    fork = bench.client.jump(run, "first", inject=[given])
    assert [row.fate for row in read(bench, fork)[1]] == ["KEPT", "INJECTED"]

    graph.invoke(None, thread())
    assert lines(bench, fork) == ["input → Hello", "first → Mine.", "second → Its own."]
    assert [row.fate for row in read(bench, fork)[1]] == ["KEPT", "INJECTED", "RERUN"]
    pairs = bench.client.diff(run.current_branch_id, fork, calls=True).calls
    assert [pair.kind for pair in pairs] == ["SAME", "CHANGED", "SAME"]


def test_a_recorded_script_shows_what_is_new_in_each_request(bench):
    with numbering_provider() as model, session(bench.client, model.url) as script:
        script.ask("A long preamble. " * 40, "one")
        script.ask("A long preamble. " * 40, "one", "two")
    assert "inputEdits" in bench.stored(script.branch)
    assert lines(bench, script.branch) == ["chat(one) → 1: one", "chat(two) → 2: two"]
    assert all(row.usage.total for row in read(bench, script.branch)[1])


def test_call_events_keep_their_times_their_tree_and_their_retries(bench):
    def at(seconds):
        return {"timestamp": (NOON + timedelta(seconds=seconds)).isoformat()}

    run = bench.client.start("crawl")
    bench.client.record_calls(
        run,
        requested("a", "site", **at(0)),
        requested("b", "other", **at(1)),
        requested("c", "fetch", "a", input={"page": 1}, **at(2)),
        CallEvent("call.error", "c", error="timeout", **at(3)),
        requested("d", "fetch", "a", input={"page": 2}, **at(4)),
        requested("e", "fetch", "a", input={"page": 1}, **at(5)),
        responded("e", ["x"], **at(7)),
    )
    assert lines(bench, run) == ["site", "  fetch(1) → [x]", "  fetch(2)", "other"]
    timeline, rows = read(bench, run)
    assert (rows[1].attempts, rows[1].duration_ms, timeline.has_times) == (2, 5000, True)
    assert (timeline.started_at, timeline.ended_at) == (NOON, NOON + timedelta(seconds=7))
    assert read(bench, run, 4)[0].first_failure == 1
    assert read(bench, run, 3)[0].has_times


def test_a_log_has_no_times_and_a_result_that_reads_as_an_error_is_only_hinted_at(bench):
    run = bench.client.start("log")
    bench.client.record(
        run,
        NewEvent("STEP_STARTED", step_id="one"),
        completed("think", {"thought": "That was an error, so I will retry."}, set={"do": "edit"}),
        completed("act", set={"seen": "Not applied.\n\nERRORS:\n- E1 SyntaxError: bad\n1: x"}),
    )
    timeline, (think, act) = read(bench, run)
    assert (timeline.has_times, timeline.first_failure) == (False, None)
    assert think.brief == ("think", None, "That was an error, so I will retry.", False)
    assert (act.status, act.brief) == ("COMPLETED", ("act", None, "E1 SyntaxError: bad", True))


@pytest.mark.parametrize(
    "data",
    [
        [1],
        "text",
        {"kind": 3, "requestId": "evt_" + "z" * 36, "parentRequestId": [], "tokens": "x"},
        {"inputEdits": {"a": {"edit": {"join": [3, {"item": 0}]}}, "b": None}, "retryAt": 1},
        {"_langgraph": 4, "reusedFrom": {}, "seconds": "x", "cause": [], "childId": 1},
        {"_call": "call.error", "timestamp": "0001-01-01", "error": {"message": 1}},
    ],
)
def test_any_recorded_data_has_rows(bench, data):
    run = bench.client.start("odd")
    kinds = ("MODULE_STARTED", "MODULE_ERROR", "MODULE_COMPLETED", "INTERACTION_REQUESTED")
    bench.client.record(run, *(NewEvent(kind, "m", data) for kind in kinds * 17))
    timeline, rows = read(bench, run)
    assert len(rows) == timeline.total_count >= 34


def test_a_long_run_is_opened_and_extended_without_reading_its_events(bench, monkeypatch):
    def record(branch, numbers):
        events = [requested(f"r{n}", input={"n": n}) for n in numbers]
        bench.client.record_calls(branch, *events, *(responded(f"r{n}", n) for n in numbers))

    run = bench.client.start("long")
    record(run, range(400))
    fork = bench.client.fork(run, at_sequence=700)
    record(fork, range(400, 450))
    expected = [read(bench, fork, at)[1] for at in (100, 701, None)]

    journal, events_read = bench.services.history.journal, []
    real = journal.read_known

    def counting(*arguments, **options):
        events_read.extend(found := list(real(*arguments, **options)))
        return found

    monkeypatch.setattr(journal, "read_known", counting)
    timelines = afresh(bench)
    for added, count in ((range(0), 450), (range(450, 451), 451)):
        if added:
            record(fork, added)
        branch = bench.services.history.queries.branch(ADA, fork.id)
        events_read.clear()
        timeline = timelines.of(branch)
        [row] = timelines.rows(timeline, count - 1, 10)
        assert row.brief.line == f"work({count - 1}) → {count - 1}"
        assert len(events_read) <= (4 if added else 130)

    journal.store.views.clear()
    assert [read(bench, fork, at, afresh(bench))[1] for at in (100, 701, 800)] == expected
    with pytest.raises(BadInput, match="offset"):
        timelines.rows(timeline, -1)
    with pytest.raises(LimitExceeded):
        timelines.rows(timeline, 0, 501)
