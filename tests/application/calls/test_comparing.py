import re
from contextlib import closing

import pytest

import branchline
from branchline import CallEvent, NewEvent, completed
from tests.support import cli
from tests.support.calls import requested, responded
from tests.support.engine import Rig, module, x
from tests.support.models import completion


def summary(diff):
    return [
        (
            pair.module_name,
            pair.kind + "i" * pair.input_changed + "o" * pair.output_changed,
            *(one and one.output for one in (pair.before, pair.after)),
        )
        for pair in diff.calls
    ]


def chant(bench):
    @bench.task
    def shout(word: str) -> str:
        if word == "bad":
            raise ValueError("no")
        return word.upper()

    @bench.workflow
    def flow(words: list[str]) -> str:
        return " ".join(shout(word) for word in words)

    return flow


def rerun(bench, branch, **input):
    again = bench.client.rerun(branch, input=input)
    bench.ended(again)
    return again


def test_a_call_put_in_ahead_leaves_the_others_the_same(bench):
    first = bench.client.branch(bench.done(chant(bench), words=["a", "b"]))
    diff = bench.client.diff(first, rerun(bench, first, words=["new", "a", "b"]), calls=True)
    assert (diff.before.result, diff.after.result, diff.changes) == ("A B", "NEW A B", [])
    assert summary(diff) == [
        ("shout", "ADDED", None, "NEW"),
        ("shout", "SAME", "A", "A"),
        ("shout", "SAME", "B", "B"),
    ]
    assert [(one.after.fate, one.after.rounds) for one in diff.calls[:2]] == [
        ("RERUN", [1]),
        ("REUSED", [2]),
    ]
    shifted = rerun(bench, first, words=["x", "y", "a", "c"])
    assert [kind for _, kind, *_ in summary(bench.client.diff(first, shifted, calls=True))] == [
        *("ADDED", "ADDED", "SAME", "CHANGEDio")
    ]


def test_kept_and_injected_results_are_calls(bench):
    client, first = bench.client, bench.client.branch(bench.done(chant(bench), words=["a", "b"]))
    jumped = client.jump(first.workflow_id, "shout", rounds=[2], inject=[completed("shout", "hi")])
    bench.ended(jumped)
    diff = client.diff(first, jumped, calls=True)
    assert summary(diff) == [("shout", "SAME", "A", "A"), ("shout", "CHANGEDo", "B", "hi")]
    assert [(one.after.fate, one.after.input) for one in diff.calls] == [
        ("KEPT", {"word": "a"}),
        ("INJECTED", {"word": "b"}),
    ]


def test_errors_are_given_and_compared_without_their_times(bench):
    flow = chant(bench)
    one, other = (bench.done(flow, words=["bad"]) for _ in range(2))
    diff = bench.client.diff(one, other, calls=True)
    assert (diff.before.status, diff.after.error["type"]) == ("ERROR", "ValueError")
    assert [(pair.kind, pair.after.error["message"]) for pair in diff.calls] == [("SAME", "no")]


def test_sequences_apply_to_results_and_calls(bench):
    run = bench.done(chant(bench), words=["a", "b"])
    diff = bench.client.diff(run, run, calls=True, before_sequence=1)
    assert diff.before == branchline.Outcome(1, "PROCESSING", None, None)
    assert summary(diff) == [("shout", "CHANGEDo", None, "A"), ("shout", "ADDED", None, "B")]
    diff = bench.client.diff(run, run, calls=True, after_sequence=0)
    assert [pair.kind for pair in diff.calls] == ["REMOVED", "REMOVED"]


def test_a_diff_has_calls_only_if_asked_and_equals_what_it_did(bench):
    run = bench.done(chant(bench), words=["a"])
    diff = bench.client.diff(run, run)
    assert (diff.calls, diff.after.result) == (None, "A")
    assert diff == branchline.Diff(3, [])
    assert (diff != branchline.Diff(3, []), diff != branchline.Diff(2, [])) == (False, True)


def test_a_graphs_arms_are_paired_by_input_and_reused_results_count():
    each = module("each", forEach=x("input.items"), modules=[module("echo", value=x("item"))])
    modules = (module("long", value="text " * 80), each, module("never", when=x("false")))
    with closing(Rig("memory://")) as rig:
        client = rig.client
        first = rig.ended(rig.start(*modules, input={"items": ["a", "b"]}))
        second = rig.ended(client.rerun(first, input={"items": ["new", "a", "b"]}))
        long, *arms = client.diff(first, second, calls=True).calls
        assert (long.kind, long.after.fate, long.after.input_omitted) == ("SAME", "REUSED", True)
        given = client.call_input(first, long.before.sequence)
        assert client.call_input(second, long.after.sequence) == given is not None
    assert sorted((one.after.tokens, one.kind) for one in arms) == [
        ([0], "ADDED"),
        ([1], "SAME"),
        ([2], "SAME"),
    ]


def crawl(client, *pages):
    run = client.start("crawl")
    requests = [f"{run.id}{number}" for number in range(len(pages))]
    for request, (page, _) in zip(requests, pages, strict=True):
        client.record_calls(
            run, CallEvent("call.requested", request, operation_id="get", input=page)
        )
    for request, (_, text) in reversed(list(zip(requests, pages, strict=True))):
        client.record_calls(run, CallEvent("call.responded", request, output=text))
    return run


def test_recorded_calls_are_paired_whatever_their_ids(bench):
    client = bench.client
    one, other = crawl(client, (1, "a"), (2, "b"), (3, "c")), crawl(client, (2, "b"), (3, "C"))
    client.record(other, NewEvent("WORKFLOW_COMPLETED", data={"pages": 2}))
    diff = client.diff(one, other, calls=True)
    assert (diff.before.result, diff.after.result) == (None, {"pages": 2})
    assert summary(diff) == [
        ("get", "REMOVED", "a", None),
        ("get", "SAME", "b", "b"),
        ("get", "CHANGEDo", "c", "C"),
    ]


def test_a_recorded_run_and_an_executed_one_differ_only_where_their_inputs_do():
    inputs = {"short": {"wait": False, "value": 1}, "long": {"wait": False, "value": "x" * 300}}
    inputs |= {"bare": {}, "other": {"value": 2}}
    reported = inputs | {"short": {"value": 1, "wait": False}, "bare": None, "other": {"value": 3}}
    with closing(Rig("memory://")) as rig:
        executed = rig.run(*(module(name, input=given) for name, given in inputs.items()))
        recorded = rig.client.start("by hand")
        for name, given in reported.items():
            request = CallEvent("call.requested", name, operation_id=name, input=given)
            rig.client.record_calls(recorded, request)
        for sides in ((recorded, executed), (executed, recorded)):
            pairs = rig.client.diff(*sides, calls=True).calls
            changed = [(one.module_name, one.input_changed) for one in pairs]
            assert changed == [(name, name == "other") for name in inputs]


def test_a_graphs_sleeps_messages_and_children_are_calls():
    nap, inbox = module("nap", sleep=0.001), module("inbox", receive="note")
    sub = module("sub", workflow="child", input={"n": x("input")})
    with closing(Rig("memory://")) as rig:
        rig.define(module("inner", value=x("input.n")), name="child", output=x("results.inner"))
        first = rig.start(nap, inbox, sub, input=1)
        rig.client.send(first, "note", "hi")
        second = rig.ended(rig.client.rerun(rig.ended(first), input=2))
        diff = rig.client.diff(first, second, calls=True)
    assert summary(diff) == [
        ("nap", "SAME", None, None),
        ("inbox", "SAME", "hi", "hi"),
        ("sub", "CHANGEDio", 1, 2),
    ]
    assert [one.after.input for one in diff.calls] == [
        {"seconds": 0.001},
        {"name": "note"},
        {"n": 2},
    ]


def test_recorded_events_find_their_starts_or_stand_alone(bench):
    client, runs = bench.client, []
    for request, lone in (("r1", [1, 2]), ("r2", [0, 1, 2])):
        runs.append(client.start("log"))
        client.record(
            runs[-1],
            NewEvent("MODULE_STARTED", "named", {"requestId": request}),
            NewEvent("MODULE_STARTED", "plain", {"input": request}),
            completed("named", {"requestId": request, "n": 1}),
            NewEvent("MODULE_COMPLETED", "plain", "text"),
            *(NewEvent("MODULE_COMPLETED", "lone", number) for number in lone),
        )
    assert [row[:2] for row in summary(client.diff(*runs, calls=True))] == [
        *(("named", "SAME"), ("plain", "CHANGEDi")),
        *(("lone", "ADDED"), ("lone", "SAME"), ("lone", "SAME")),
    ]


def test_pages_are_filtered_counted_and_cut_short_by_size(bench):
    client, large = bench.client, "x" * 1_500_000
    pages = [(1, large), (2, large), (3, large)]
    one, other = crawl(client, *pages), crawl(client, *pages, (4, "d"))
    query = """query($a: ID!, $b: ID!) { diff(from: $a, to: $b) {
        calls { totalCount nodes { kind } pageInfo { hasNextPage } }
        added: calls(kinds: [ADDED]) { totalCount nodes { after { input } } } } }"""
    found = client.graphql(query, a=one.current_branch_id, b=other.current_branch_id)["diff"]
    assert found == {
        "calls": {
            "totalCount": 4,
            "nodes": [{"kind": "SAME"}] * 2,
            "pageInfo": {"hasNextPage": True},
        },
        "added": {"totalCount": 1, "nodes": [{"after": {"input": 4}}]},
    }
    assert len(client.diff(one, other, calls=True).calls) == 4


PAIRS = """query($from: ID!, $to: ID!, $offset: Int!, $kinds: [CallChange!]) {
  diff(from: $from, to: $to) {
    before { callsMs } after { callsMs }
    calls(offset: $offset, kinds: $kinds) {
      totalCount nodes { offset kind after { row { summary savedMs durationMs } } }
    }
  }
}"""


def pairs(client, before, after, offset=0, kinds=None):
    ids = {"from": before, "to": after}
    return client.graphql(PAIRS, **ids, offset=offset, kinds=kinds)["diff"]


def test_a_page_opens_at_any_difference_and_reused_calls_keep_their_time(bench):
    first = bench.client.branch(bench.done(chant(bench), words=["a", "b", "c"]))
    second = rerun(bench, first, words=["new", "a", "b", "d"])
    found = pairs(bench.client, first.id, second.id, 1, ["ADDED", "CHANGED"])["calls"]
    [pair] = found["nodes"]
    assert (found["totalCount"], pair["offset"], pair["kind"]) == (2, 3, "CHANGED")
    assert pair["after"]["row"]["summary"] == "shout(d) → D"

    diff = pairs(bench.client, first.id, second.id)
    rows = [one["after"]["row"] for one in diff["calls"]["nodes"]]
    taken = sum(row["durationMs"] + (row["savedMs"] or 0) for row in rows)
    assert diff["after"]["callsMs"] == pytest.approx(taken)
    with pytest.raises(branchline.BadInput, match="offset"):
        pairs(bench.client, first.id, second.id, -1)


def test_replies_that_say_the_same_are_the_same_and_only_a_last_attempt_has_a_row(bench):
    def run(reply_id, text):
        reply = completion({"content": text}).body | {"id": reply_id}
        at = "2026-12-01T10:00:0{}Z".format
        bench.client.record_calls(
            workflow := bench.client.start("Run"),
            requested("a", input="Hi", timestamp=at(0)),
            CallEvent("call.error", "a", error={"message": "Busy"}, timestamp=at(1)),
            requested("b", input="Hi", timestamp=at(2)),
            requested("c", "inner", "b", timestamp=at(3)),
            responded("c", timestamp=at(4)),
            responded("b", reply, timestamp=at(5)),
        )
        return workflow.current_branch_id

    first = run("one", "Hello")
    for text, kind in (("Hello", "SAME"), ("Bye", "CHANGED")):
        diff = pairs(bench.client, first, run("two", text))
        failed, again, _ = diff["calls"]["nodes"]
        assert (failed["after"]["row"], again["kind"]) == (None, kind)
        assert diff["before"] == {"callsMs": 5000}


def test_the_shell_and_the_server_keep_a_lists_items_in_order(tmp_path):
    with branchline.connect(store := f"sqlite:///{tmp_path}/runs.db") as client:
        runs = [client.start("Run") for _ in range(2)]
        for run, last, count in zip(runs, "ab", (8, 12), strict=True):
            messages = [{"content": last * (n >= 6)} for n in range(count)]
            client.record(run, completed("talk", set={"messages": messages}))
    printed = cli.branchline("diff", *(run.id for run in runs), "--store", store).stdout
    assert re.findall(r"^\+ /messages/(\d+)", printed, re.M) == ["6", "7", "8", "9", "10", "11"]
