"""Runs of workflow functions, from one engine to another."""

import asyncio
import json
from contextlib import ExitStack, closing

import pytest

import branchline
from branchline import BadInput, NewEvent, completed
from tests.application.transfer.conftest import Transfers
from tests.support.functions import Bench


def shop(bench):
    made = bench.made

    @bench.task
    def think(notes: list[dict]) -> str:
        made.append("think")
        return f"thought {len(notes)} " * 30

    @bench.task(attempts=2, backoff=0)
    def stock() -> None:
        raise LookupError("none left")

    @bench.task(effect=True)
    def pay(amount: int) -> int:
        made.append(f"pay {amount}")
        return amount

    @bench.workflow
    async def pack(amount: int) -> int:
        await asyncio.sleep(0.001)
        return amount

    @bench.workflow
    def deliver(amount: int) -> int:
        think([])
        return amount

    @bench.workflow
    async def ship(amount: int) -> int:
        return await pack(amount)

    @bench.workflow
    def order(amount: int) -> list:
        notes = []
        for _ in range(4):
            notes.append({"text": think(notes)})
        with pytest.raises(LookupError):
            stock()
        branchline.sleep(0)
        paid = pay(deliver(amount))
        colour = branchline.ask("Which?", str, options=["red", "blue"], timeout=3600)
        return [paid, colour, branchline.receive("address", str, timeout=3600)]

    return order, ship


def opened(url="memory://"):
    bench = Bench(url)
    bench.transfers = Transfers(bench.services)
    bench.order, bench.ship = shop(bench)
    return closing(bench)


@pytest.fixture
def new_bench(new_store):
    with ExitStack() as held:
        yield lambda kind=None: held.enter_context(opened(new_store(kind)) if kind else opened())


def grow(bench):
    """An order with each kind of event and plan. Its current branch waits for an answer."""
    client, run = bench.client, bench.start(bench.order, amount=5)
    first = client.branch(run)
    bench.question(run)
    client.send(run, "address", "here")
    bench.answer(run, "red")
    bench.result(run)
    bench.result(client.jump(run, "think", rounds=[4], inject=[completed("think", "mine")]))
    client.step(stepped := client.fork(first, at_sequence=2, paused=True))
    client.cancel(stepped)
    client.rerun(first, input={"amount": 7})
    bench.answer(run, "keep")
    bench.result(run)
    waiting = client.jump(run, "ask")
    bench.question(waiting)
    return run


@pytest.fixture(scope="module")
def home():
    with opened() as bench:
        bench.run = grow(bench)
        bench.export = bench.transfers.dump(bench.run.id)
        yield bench


def answers(bench, export):
    client, lines = bench.client, map(json.loads, export.splitlines())
    return [
        (
            client.branch(line["branch_id"]),
            bench.transfers.branch(line["branch_id"]).origin,
            client.modules(line["branch_id"]),
            client.position(line["branch_id"]),
            calls := list(client.calls(line["branch_id"])),
            [client.call_input(line["branch_id"], call.start_sequence) for call in calls],
        )
        for line in lines
        if line.get("record") == "branch"
    ]


def problems(bench):
    return [
        one.text for one in bench.transfers.services.verifying(bench.transfers.reporter).problems()
    ]


@pytest.mark.parametrize("kind", ["memory", "sqlite", "postgres"])
def test_a_functions_tree_and_its_children_are_the_same_after_moving(home, new_bench, kind):
    for sign in (b'"version":2', b"inputEdits", b"confirms", b'"step":true', b"MESSAGE_RECEIVED"):
        assert sign in home.export
    away = new_bench(kind)
    imported = away.transfers.load(home.export)
    assert list(imported.unfinished.values()) == ["AWAITING_INPUT"]
    assert len(imported.workflows) == 3
    assert answers(away, home.export) == answers(home, home.export)
    assert away.transfers.dump(home.run.id) == home.export
    assert not home.transfers.load(home.export).changed
    assert problems(away) == []


def test_an_imported_run_carries_on_reuses_and_guards_its_effects(home, new_bench):
    away = new_bench()
    away.transfers.load(home.export)
    away.answer(home.run, "blue")
    assert away.result(home.run) == [5, "blue", "here"]
    assert (away.result(away.client.rerun(home.run)), away.made) == ([5, "blue", "here"], [])
    away.client.rerun(home.run, input={"amount": 9})
    assert (away.question(home.run).data["input"], away.made) == ({"amount": 9}, [])
    away.answer(home.run, True)
    assert (away.result(home.run)[0], away.made) == (9, ["pay 9"])


def test_an_imported_parent_hears_of_its_waiting_child(new_bench):
    home, away = new_bench(), new_bench()
    for bench in (home, away):

        @bench.workflow
        def child():
            return branchline.ask("Well?")

        @bench.workflow
        def parent():
            return [child()]

    run = home.start(parent)
    home.until_running(run, "child")
    child_id = home.instances(run, "child")[0].child_workflow_id
    home.question(child_id)
    assert home.services.exporting.scope([child_id], None).brought_along == {
        run.id: "the parent of an exported workflow"
    }
    away.transfers.load(home.transfers.dump(child_id))
    away.answer(child_id, "yes")
    assert away.result(run) == ["yes"]


def test_asyncios_timers_and_a_fork_as_a_new_workflow_move_too(new_bench):
    home, away = new_bench(), new_bench()
    run = home.done(home.ship, amount=1)
    home.ended(spun := home.client.fork(run, at_sequence=1, as_new_workflow=True, rerun="CHANGED"))
    export = home.transfers.dump(spun.workflow_id)
    assert (len(away.transfers.load(export).workflows), b'"TIMER"' in export) == (3, True)
    assert answers(away, export) == answers(home, export)


def test_a_file_gets_the_lowest_version_that_holds_it(new_bench):
    bench = new_bench()
    client = bench.client

    def version(run):
        export = bench.transfers.dump(run.id)
        new_bench().transfers.load(export)
        return json.loads(export.splitlines()[0])["version"]

    graph = {"name": "g", "modules": [{"name": "m", "run": "think", "input": {"notes": []}}]}
    bench.ended(executed := client.start(definition=client.save_definition(graph)))
    client.record(recorded := client.start(), completed("m"))
    assert (version(executed), version(recorded)) == (1, 1)
    bench.ended(client.rerun(executed, input={"other": 1}))
    client.record(recorded, NewEvent("MESSAGE_RECEIVED", data="anything"))
    assert (version(executed), version(recorded)) == (2, 2)


def test_a_flat_log_may_have_messages(transfers):
    [imported] = transfers.load(
        [{"event_type": "Message Received", "data": {"name": "n"}}]
    ).workflows
    assert [event.type for event in transfers.events(imported.branch_id)] == ["MESSAGE_RECEIVED"]


def test_a_failed_function_is_a_dead_letter_on_a_store_with_fan_out_tables(new_bench):
    home, away = new_bench(), new_bench("sqlite")

    @home.workflow
    def broken():
        raise ValueError("no")

    away.transfers.load(home.transfers.dump(home.done(broken).id))
    away.services.fan_out_tables.catch_up()
    [letter] = away.client.graphql("{ deadLetters { nodes { moduleName error } } }")["deadLetters"][
        "nodes"
    ]
    assert (letter["moduleName"], letter["error"]["type"]) == ("broken", "ValueError")


GONE = object()
NOWHERE = "00000000-0000-7000-8000-000000000000"


def edit(edit):
    return {"inputEdits": {"notes": {"of": [3, "notes"], "edit": edit}}}


# Text that the first such line has, what its data or plan is given, and the error.
DAMAGE = [
    ('"attempt"', {"rounds": GONE}, "`rounds`"),
    ('"attempt"', {"tokens": [0]}, "data.tokens"),
    ('"attempt"', {"inputHash": GONE}, "data.inputHash"),
    ('"attempt"', {"kind": "DREAM"}, "data.kind"),
    ('"attempt"', {"kind": "ASK"}, "data.kind"),
    ('"attempt"', {"cause": "WHIM"}, "data.cause"),
    ('"attempt"', {"insteadOf": 7}, "data.insteadOf"),
    ('"attempt"', {"input": GONE}, "data.input: Without"),
    ('"attempt"', {"input": []}, "data.input"),
    ('"attempt"', {"call": {"backoff": 1e300}}, "data.call.backoff"),
    ('"attempt"', {"childId": f"wf_{NOWHERE}"}, "data.childId"),
    ("inputEdits", {"inputEdits": {"notes": {}}}, "data.inputEdits.notes: Expected `new`"),
    ("inputEdits", {"inputEdits": {"notes": {"of": [99, "notes"], "edit": "same"}}}, "earlier"),
    ("inputEdits", edit({"keys": {}}), "does not fit the value"),
    ("inputEdits", edit({"join": [[0, 9]]}), "piece"),
    ("inputEdits", edit({"join": [{"new": "text"}]}), "piece"),
    ("inputEdits", edit({"join": [{"item": 5, "edit": "same"}]}), "piece"),
    ("inputEdits", {"input": {}}, "no `input`"),
    ("MODULE_COMPLETED", {"rounds": [99]}, "No such call"),
    ("MODULE_COMPLETED", {"seconds": 1e300}, "data.seconds"),
    ("MODULE_COMPLETED", {"message": "first"}, "data.message"),
    ("retryAt", {"error": {"type": "a\0", "message": ""}}, "data.error.type"),
    ('"SLEEP"', {"until": GONE}, "data.until"),
    ('"SLEEP"', {"until": "2030-01-01T00:00:00"}, "data.until"),
    ('"CHILD"', {"childId": GONE}, "has no `childId`"),
    ('"CHILD"', {"childId": f"wf_{NOWHERE}"}, "no such child"),
    ("Which?", {"timeout": GONE}, "data.timeout"),
    ("Which?", {"schema": {"type": 7}}, "data.schema"),
    ('"RECEIVE"', {"input": {"schema": []}}, "data.input.schema"),
    ("confirms", {"confirms": {"input": {}}}, "data.confirms.output"),
    ("INTERACTION_RESPONSE", {"value": "keep"}, "data.value"),
    ("MESSAGE_RECEIVED", {"name": None}, "data.name"),
    ("WORKFLOW_COMPLETED", {"forgone": [["think", 1, 1]]}, "data.forgone"),
    ("WORKFLOW_COMPLETED", {"orphaned": [["think", 99]]}, "cannot be replayed"),
    ('"plan"', {"rerun": "SOME"}, "plan.rerun"),
    ('"plan"', {"parent_branch_id": f"br_{NOWHERE}"}, "plan.parent_branch_id"),
]


def damaged(export, sign, changes):
    texts = export.decode().splitlines()
    at = next(n for n, text in enumerate(texts) if sign in text and '"document"' not in text)
    lines = list(map(json.loads, texts))
    part = "plan" if "plan" in lines[at] else "data"
    changed = lines[at][part] | changes
    lines[at][part] = {key: value for key, value in changed.items() if value is not GONE}
    return lines


@pytest.mark.parametrize(("sign", "changes", "problem"), DAMAGE, ids=[one[2] for one in DAMAGE])
def test_a_malformed_event_is_refused_by_line(home, transfers, sign, changes, problem):
    with pytest.raises(BadInput, match=rf"^line \d+\b.*{problem}.*Nothing was imported"):
        transfers.load(damaged(home.export, sign, changes))
    assert transfers.position == 0


def test_edits_cannot_grow_an_argument_without_bound(home, transfers):
    with pytest.raises(branchline.LimitExceeded, match="MAX_BODY_BYTES"):
        transfers.load(damaged(home.export, "inputEdits", edit({"join": [[0, 1]] * 120_000})))
