"""What a sweep runs, reuses and scores, and what it refuses."""

import math
import threading

import pytest

from branchline import (
    BadInput,
    BranchlineError,
    NewEvent,
    RuleViolation,
    Timeout,
    Variant,
    ask,
    completed,
    connect,
    current_call,
    receive,
)
from tests.support.server import eventually
from tests.support.sweeps import column, state, stopped

TERSE = Variant("terse", input={"style": "terse"})


def test_each_variant_makes_only_the_calls_that_it_reaches(bench):
    client, runs = bench.client, bench.runs(2)
    variants = [
        Variant("today"),
        TERSE,
        Variant("lost", inject=[completed("look_up", 7)]),
        Variant("noise", samples=2, again=["say"]),
        Variant("all", samples=2),
    ]
    found = stopped(bench, sweep := client.sweep(runs, variants=variants, scorers=[bench.is_terse]))

    assert found.status == "COMPLETED"
    assert [sum(column(found, n, "calls")) for n in range(1, 6)] == [0, 2, 2, 4, 8]
    assert len(bench.made) == 16
    assert column(found, 0, "scores") == [{"is_terse": 0}] * 2
    assert column(found, 2, "scores") == [{"is_terse": 1}] * 2
    assert [bench.result(one) for one in column(found, 3, "branch_id")] == ["plain 7"] * 2
    assert [client.branch(run).id for run in runs] == [run.current_branch_id for run in runs]
    assert {one.id for one in client.workflows()} == {run.id for run in runs}
    assert client.cost(sweep).spent == 12
    of_run = client.graphql(
        "query($id: ID!) { workflow(id: $id) { cost { spent } } }", id=runs[0].id
    )
    assert of_run["workflow"]["cost"]["spent"] == 1


def test_a_change_to_the_last_of_ten_steps_makes_a_tenth_of_the_calls(bench):
    @bench.app.handler
    def step(n, style=None):
        bench.made.append(n)
        return n + 1

    given = [{"n": "${{ input.n }}"}] + [{"n": f"${{{{ results.s{n} }}}}"} for n in range(9)]
    modules = [{"name": f"s{n}", "run": "step", "input": one} for n, one in enumerate(given)]
    definition = bench.client.save_definition({"name": "ten", "modules": modules})
    runs = [bench.client.start(definition=definition, input={"n": n}) for n in range(3)]
    assert [bench.ended(run).error for run in runs] == [None] * 3
    assert len(bench.taken()) == 30

    given[-1]["style"] = "terse"
    bench.client.save_definition({"name": "ten", "modules": modules})
    found = stopped(bench, bench.client.sweep(runs, variants=[Variant("today")]))
    assert (sorted(bench.made), column(found, 1, "calls")) == ([9, 10, 11], [1, 1, 1])


def test_inputs_are_run_by_the_first_variant_and_reused_by_the_others(bench):
    @bench.task
    def sees(result, input, baseline, expected, calls, other="mine"):
        bench.made.append((result, input, baseline, expected, [one["input"] for one in calls]))
        return {"score": result == expected, "note": other}

    inputs = [{"n": 1, "expected": "plain 10"}, {"n": 2}]
    sweep = bench.client.sweep(
        inputs=inputs, definition=bench.reply, variants=[TERSE, Variant("plain")], scorers=[sees]
    )
    found = stopped(bench, sweep)

    assert [column(found, n, "calls") for n in (0, 1)] == [[2, 2], [1, 1]]
    assert column(found, 1, "scores") == [{"sees": 1}, {"sees": 0}]
    calls = [{"n": 1}, {"n": 10, "style": "plain"}]
    assert ("plain 10", {"n": 1}, "terse 10", "plain 10", calls) in bench.made
    assert {bench.result(run) for run in bench.client.workflows()} == {"terse 10", "terse 20"}
    assert found.spent.dollars == 4


def test_a_failing_run_or_scorer_marks_its_own_cell_and_no_other(bench):
    client, runs = bench.client, bench.runs(4)
    bench.before_saying = lambda n, style: 1 / n

    @bench.workflow
    def other(text: str) -> str:
        return "terse"

    @bench.task
    def picky(result: str):
        return {"terse 10": lambda: 1 / 0, "terse 20": lambda: "good"}.get(result, lambda: 0.5)()

    runs += [bench.done(other, text="x"), client.start("recorded")]
    found = stopped(bench, client.sweep(runs, variants=[TERSE], scorers=[picky, "is_terse"]))

    assert column(found, 1) == ["FAILED", *["COMPLETED"] * 3, "REFUSED", "REFUSED"]
    assert column(found, 1, "refusal")[4:] == ["DOES_NOT_FIT", "RECORDED"]
    assert column(found, 1, "scores")[1:4] == [
        {"picky": value, "is_terse": 1} for value in (None, None, 0.5)
    ]
    scorings = bench.services.history.repository.branches(column(found, 1, "scoring_id")[1:3])
    raised, wrong = (bench.services.sweeps.scoring.scores(one)["picky"].error for one in scorings)
    assert "ZeroDivisionError" in raised
    assert "A scorer returns" in wrong
    assert client.graphql("{ deadLetters { nodes { branchId } } }")["deadLetters"]["nodes"] == []


def test_a_sample_that_stops_for_a_person_frees_its_slot(bench):
    @bench.task(effect=True)
    def refund() -> str:
        bench.made.append("refund")
        return "real"

    @bench.workflow
    def inner(how: str) -> str:
        return refund() if how == "effect below" else ask("Sure?")

    @bench.workflow
    def outer(how: str = "") -> str:
        ways = {"effect": refund, "ask": lambda: ask("Sure?"), "mail": lambda: receive("mail")}
        return inner(how) if "below" in how else ways.get(how, str)()

    hows = ["effect", "effect below", "ask", "ask below", "mail"]
    variants = [Variant(how, input={"how": how}) for how in hows]
    variants.append(Variant("stood in", input={"how": "effect"}, stand_ins={"refund": "fake"}))
    sweep = bench.client.sweep([bench.done(outer)], variants=variants, concurrency=1)
    found = stopped(bench, sweep)

    statuses = [column(found, n)[0] for n in range(1, 7)]
    assert statuses == ["HELD", "HELD", "WAITING", "WAITING", "WAITING", "COMPLETED"]
    assert (bench.result(column(found, 6, "branch_id")[0]), bench.made) == ("fake", [])


def test_bad_requests_are_named_before_anything_starts(bench):
    client, runs = bench.client, bench.runs(1)
    recorded = client.start("recorded")

    @bench.task
    def greedy(result, rubric):
        return True

    def on_inputs(*inputs, variants=(TERSE,)):
        return {"runs": None, "inputs": inputs, "definition": bench.reply, "variants": variants}

    def second(**given):
        return {"variants": [TERSE, Variant("v", **given)]}

    wrong = [
        ({"runs": []}, "runs", "no runs"),
        ({"runs": [recorded]}, "runs[0].branchId", "branchline record"),
        ({"inputs": [{}]}, "runs", "either"),
        ({"variants": []}, "variants", "at least one"),
        ({"variants": ["terse"]}, "variants[0]", "Variant"),
        ({"variants": [TERSE, TERSE]}, "variants[1].name", "another variant"),
        ({"variants": [Variant("baseline")]}, "variants[0].name", "as they stand"),
        (second(samples=0), "variants[1].samples", "1 to"),
        (second(input={"stile": "x"}), "variants[1].input", "stile"),
        (second(again=["sai"]), "variants[1].again", "Did you mean 'say'"),
        (second(stand_ins={"look_up": "x"}), "variants[1].standIns.look_up", ""),
        (second(inject=[NewEvent("WORKFLOW_COMPLETED")]), "variants[1].inject[0]", ""),
        ({"scorers": ["is_terse", "is_trese"]}, "scorers[1]", "is_trese"),
        ({"scorers": [len]}, "scorers[0]", "@app.task"),
        ({"scorers": [greedy]}, "scorers[0]", "rubric"),
        ({"concurrency": 0}, "concurrency", "1 to"),
        ({"max_cost": 0}, "maxCost", "above 0"),
        (on_inputs({"n": 1}, {"n": "many"}), "inputs[1].n", "reply"),
        (on_inputs({"n": 1}, {"n": 2}, {}), "inputs[2]", "'n'"),
        (on_inputs({"n": 1}, [2]), "inputs[1]", "an object"),
        (on_inputs({"n": 1}, **second(input={"style": 1})), "variants[1].input.style", "inputs[0]"),
    ]
    before, refused = bench.services.journal.position(), []
    for given, field, words in wrong:
        with pytest.raises(BranchlineError) as raised:
            client.sweep(**{"runs": runs, "variants": [TERSE]} | given)
        if not (raised.value.field.startswith(field) and words in raised.value.message):
            refused.append((field, str(raised.value)))
    assert (refused, bench.services.journal.position()) == ([], before)


def test_code_that_no_engine_has_is_told_of(bench, tmp_path):
    with connect(f"sqlite:///{tmp_path}/store.db") as client:
        sweep = client.sweep(
            inputs=[{"n": 1}], definition=bench.reply, variants=[TERSE], scorers=["judge"]
        )
        with pytest.raises(Timeout, match="workflow:reply, judge: not loaded"):
            client.wait(sweep, timeout=0)

    gone = bench.client.graphql(
        "mutation($d: JSON!) { saveDefinition(input: {document: $d}) { id } }",
        d={"name": "gone", "function": "gone"},
    )["saveDefinition"]["id"]
    runs = [*bench.runs(1), bench.client.start(definition=gone)]
    found = stopped(bench, bench.client.sweep(runs, variants=[TERSE]))
    assert column(found, 1, "refusal") == [None, "NOT_LOADED"]
    with pytest.raises(BadInput, match="No engine has loaded workflow:gone"):
        bench.client.sweep(runs[1:], variants=[TERSE])


def test_a_sweeps_events_cannot_be_forged(bench):
    client = bench.client
    asked = {"runs": bench.runs(1), "variants": [TERSE], "idempotency_key": "once"}
    before = stopped(bench, sweep := client.sweep(**asked)).sequence
    for forge in (
        lambda: client.record(sweep, NewEvent("WORKFLOW_RESUMED")),
        lambda: client.fork(sweep, at_sequence=1),
        lambda: client.fork(sweep, as_new_workflow=True),
        lambda: client.jump(sweep, "sample"),
        lambda: client.rerun(sweep),
        lambda: client.send(sweep, "mail"),
        lambda: client.resume(sweep),
    ):
        with pytest.raises(BranchlineError):
            forge()
    assert [one.head_sequence for one in client.branches(sweep)] == [before]
    assert client.sweep(**asked).id == sweep.id


def test_the_limit_is_passed_only_by_what_was_under_way(bench):
    client, runs = bench.client, bench.runs(8)
    sweep = client.sweep(runs, variants=[TERSE], concurrency=2, max_cost=2.5)
    found = stopped(bench, sweep)
    assert (found.pause_cause, found.under_way) == ("MAX_COST", {})
    assert 3 <= found.spent.dollars == len(bench.made) <= 4

    with pytest.raises(RuleViolation, match="higher one"):
        client.resume(sweep)
    client.resume(sweep, max_cost=100)
    assert (stopped(bench, sweep).status, len(bench.made)) == ("COMPLETED", 8)


def test_scoring_counts_towards_the_limit(bench):
    @bench.task
    def judge(result: str) -> bool:
        current_call().report_usage("dear", 5)
        return True

    limited = {"concurrency": 1, "max_cost": 5}
    sweep = bench.client.sweep(bench.runs(2), variants=[TERSE], scorers=[judge], **limited)
    found = stopped(bench, sweep)
    assert (found.pause_cause, found.spent.dollars, bench.made) == ("MAX_COST", 5, [])


def test_an_unknown_cost_pauses_until_it_has_a_price_or_the_limit_is_lifted(bench, monkeypatch):
    runs, exotic = bench.runs(3), Variant("exotic", input={"style": "exotic"})
    one, other = (
        bench.client.sweep(runs, variants=[exotic], concurrency=1, max_cost=10) for _ in range(2)
    )
    assert [stopped(bench, sweep).pause_cause for sweep in (one, other)] == ["UNKNOWN_COST"] * 2
    assert len(bench.made) == 2
    with pytest.raises(RuleViolation, match="BRANCHLINE_PRICES"):
        bench.client.resume(one, max_cost=20)
    bench.client.resume(one, max_cost=math.inf)
    assert stopped(bench, one).spent.unpriced == 3

    monkeypatch.setenv("BRANCHLINE_PRICES", '{"unheard-of": {"input": 1000000, "output": 0}}')
    bench.restart()
    bench.client.resume(other)
    assert stopped(bench, other).spent.dollars == 3


def test_pausing_starts_no_more_and_cancelling_stops_what_is_under_way(bench):
    client, gate = bench.client, threading.Semaphore(0)
    bench.before_saying = lambda n, style: gate.acquire(timeout=30)
    inputs, scorers = [{"n": n} for n in range(6)], [bench.is_terse]
    sweep = client.sweep(
        inputs=inputs, definition=bench.reply, variants=[TERSE], scorers=scorers, concurrency=2
    )
    eventually(lambda: len(bench.made) == 4)
    client.pause(sweep)
    gate.release(2)
    eventually(lambda: column(state(bench.services, sweep), 0) == ["COMPLETED"] * 2)
    assert (client.branch(sweep).status, len(bench.made)) == ("PAUSED", 4)

    client.resume(sweep)
    eventually(lambda: len(bench.made) == 8)
    assert client.cancel(sweep).status == "CANCELLED"
    gate.release(2)
    assert column(state(bench.services, sweep), 0) == ["COMPLETED"] * 2 + ["CANCELLED"] * 2
    assert sorted(run.status for run in client.workflows()) == ["CANCELLED"] * 4 + ["COMPLETED"] * 2
