"""Call events and their projections, through a server and through the embedded client."""

from datetime import UTC, datetime

import pytest

import branchline
from branchline import CallEvent, NewEvent, completed
from tests.support.calls import requested, responded


@pytest.fixture(params=["server", "embedded"])
def client(request):
    if request.param == "embedded":
        opened = branchline.connect("memory://")
    else:
        server = request.getfixturevalue("server")
        opened = branchline.connect(server.url, token=server.user().token)
    with opened:
        yield opened


def standing(client, branch, **when):
    return {m.name: (m.status, m.attempts, m.output) for m in client.modules(branch, **when)}


def test_five_events_become_a_call_graph_and_module_statuses(client):
    run, noon = client.start(), datetime(2025, 3, 1, 12, tzinfo=UTC)
    writes = {"_state_mapped": {"k": 1}}
    stored = client.record_calls(
        run,
        requested("root", "plan"),
        requested("a1", "fetch", "root"),
        CallEvent("call.error", "a1", error={"code": "TIMEOUT"}),
        requested("a2", "fetch", "root", input=[2**70], timestamp=noon),
        responded("a2", writes, timestamp="2025-03-01T13:00:01.5+01:00"),
        CallEvent("call.completed", "a2"),
        requested("b", "notify", "a2"),
        CallEvent("call.completed", "b"),
        requested("c", "audit", "root"),
        CallEvent("call.aborted", "c"),
    )
    assert stored == list(client.events(run))
    calls = list(client.calls(run))
    assert [(c.request_id, c.parent_request_id, c.status, c.attempt) for c in calls] == [
        ("root", None, "RUNNING", 1),
        ("a1", "root", "FAILED", 1),
        ("a2", "root", "COMPLETED", 2),
        ("b", "a2", "COMPLETED", 1),
        ("c", "root", "ABORTED", 1),
    ]
    _, failed, retry, _, aborted = calls
    assert (failed.error, retry.input, retry.output) == ({"code": "TIMEOUT"}, [2**70], writes)
    assert (retry.start_sequence, retry.end_sequence) == (4, 5)
    assert (retry.started_at, retry.duration_ms) == (noon, 1500)
    assert client.call_input(run, 4) == [2**70]
    assert list(client.calls(run, module_name="fetch")) == [failed, retry]
    assert list(client.calls(run, parent_request_id="root")) == [failed, retry, aborted]
    assert list(client.calls(run, module_name="audit", parent_request_id="root")) == [aborted]

    assert (client.state(run), client.outputs(run)) == ({}, {"fetch": writes, "notify": None})
    assert standing(client, run) == {
        "plan": ("RUNNING", 1, None),
        "fetch": ("COMPLETED", 2, writes),
        "notify": ("COMPLETED", 1, None),
        "audit": ("ABORTED", 1, None),
    }
    assert client.modules(run, at_sequence=3)[1].error == {"code": "TIMEOUT"}

    client.jump(run, "fetch")
    client.record_calls(run, requested("a1", "fetch"), responded("a1", "another way"))
    assert standing(client, run)["fetch"] == ("COMPLETED", 1, "another way")


@pytest.mark.parametrize(
    ("event", "code", "field"),
    [
        (requested("r", "other"), "CONFLICT", "operationId"),
        (requested("r", input=True), "CONFLICT", "input"),
        (requested("r", input=1, timestamp="2025-01-01"), "CONFLICT", "timestamp"),
        (responded("r", 2), "CONFLICT", "output"),
        (CallEvent("call.aborted", "r"), "CONFLICT", "type"),
        (responded("absent"), "BAD_INPUT", "requestId"),
        (requested("s", parent="absent"), "BAD_INPUT", "parentRequestId"),
        (requested("s", parent="s"), "BAD_INPUT", "parentRequestId"),
        (requested(""), "BAD_INPUT", "requestId"),
        (requested("s", None), "BAD_INPUT", "operationId"),
        (requested("s", output=1), "BAD_INPUT", "output"),
        (CallEvent("call.made", "s"), "BAD_INPUT", "type"),
    ],
)
def test_a_refused_event_is_named_and_its_batch_is_not_stored(client, event, code, field):
    run = client.start()
    client.record_calls(run, requested("r", input=1), responded("r", 1))
    with pytest.raises(branchline.BranchlineError) as refused:
        client.record_calls(run, requested("fine"), event)
    assert (refused.value.code, refused.value.field) == (code, f"events[1].{field}")
    assert client.branch(run).head_sequence == 2


def test_a_batch_may_be_out_of_order(client):
    run = client.start()
    batch = [requested("a"), requested("b", parent="a"), responded("b", 1)]
    stored = client.record_calls(run, CallEvent("call.completed", "b"), *reversed(batch))
    assert [(e.data["_call"], e.data["requestId"]) for e in stored] == [
        (event.type, event.request_id) for event in batch
    ]


def test_a_repeated_key_returns_the_first_result(client):
    run = client.start()
    first = client.record_calls(run, requested("a"), idempotency_key="k")
    assert client.record_calls(run, requested("a"), idempotency_key="k") == first != []
    assert client.record_calls(run, requested("a")) == []


def test_an_executed_workflow_takes_no_call_events(client):
    document = {"name": "d", "modules": [{"name": "q", "ask": {"prompt": "?"}}]}
    run = client.start(definition=client.save_definition(document), paused=True)
    with pytest.raises(branchline.RuleViolation) as refused:
        client.record_calls(run, requested("a"))
    assert refused.value.rule == "executed-workflow"


def test_plain_events_have_modules_and_calls_too(client):
    run = client.start()
    client.record(
        run,
        NewEvent("MODULE_ERROR", "draft", "busy"),
        completed("draft", {"words": 3}),
        NewEvent("MODULE_STARTED", "review", {"tokens": 812, "attempt": "first"}),
        NewEvent("MODULE_STARTED", "review", [1]),
        NewEvent("INTERACTION_REQUESTED", "review"),
        completed("review", {"ok": True}),
    )
    assert standing(client, run, at_sequence=0) == {}
    assert standing(client, run, at_sequence=5) == {
        "draft": ("COMPLETED", 2, {"words": 3}),
        "review": ("AWAITING_INPUT", 2, None),
    }
    assert [(call.status, call.output) for call in client.calls(run)] == [
        ("ABORTED", None),
        ("COMPLETED", {"ok": True}),
    ]


def test_calls_are_a_connection(user):
    _, branch = user.start()
    events = [{"type": "call.requested", "requestId": n, "operationId": "m"} for n in "abc"]
    user.mutate("recordCallEvents", branchId=branch, events=events)
    select = "{ totalCount nodes { requestId } pageInfo { hasNextPage hasPreviousPage endCursor } }"
    first = user.branch(branch, f"calls(first: 2) {select}")["calls"]
    cursor = first["pageInfo"]["endCursor"]
    rest = user.branch(branch, f'calls(after: "{cursor}") {select}')["calls"]
    assert (first["totalCount"], rest["nodes"]) == (3, [{"requestId": "c"}])
    assert [page["pageInfo"]["hasNextPage"] for page in (first, rest)] == [True, False]
    assert [page["pageInfo"]["hasPreviousPage"] for page in (first, rest)] == [False, True]
