"""Trial branches, of functions and of graphs. The seeded properties are with those of reruns."""

import threading
from contextlib import closing

import pytest

import branchline
from branchline import BadInput, RuleViolation
from branchline.application.access.caller import Caller
from branchline.application.history.stored_format import FORMS
from branchline.application.storage.codec import Codec, NewerStore
from tests.application.transfer.conftest import Transfers
from tests.support.engine import Rig, module, x
from tests.support.functions import Bench
from tests.support.server import eventually
from tests.support.trials import standing, stored, try_out, until_held


@pytest.fixture
def bench():
    with closing(Bench("memory://")) as bench:
        yield bench


@pytest.fixture(params=["function", "graph"])
def shop(request, bench):
    """It thinks, asks, and has a grandchild refund the amount."""

    @bench.task
    def think(amount: int) -> int:
        bench.made.append("think")
        return amount

    @bench.task
    def note() -> None:
        bench.made.append("note")

    @bench.task(effect=True)
    def refund(amount: int) -> str:
        bench.made.append(f"refund {amount}")
        return f"paid {amount}"

    @bench.workflow
    def till(amount: int) -> str:
        note()
        return refund(amount)

    @bench.workflow
    def desk(amount: int) -> str:
        return till(amount)

    @bench.workflow
    def support(amount: int) -> str:
        agreed = think(amount)
        branchline.ask(f"Refund {agreed // 100} hundreds?", bool, name="approve")
        return desk(agreed)

    if request.param == "function":
        return support
    given = {"amount": x("input.amount")}
    question = {"prompt": "Refund ${{ results.think / 100 }}?", "schema": {"type": "boolean"}}
    for name, *modules in (
        ("g-till", module("note", "note"), module("refund", "refund", input=given)),
        ("g-desk", module("till", workflow="g-till", input=given)),
        (
            "g-support",
            module("think", "think", input=given),
            module("approve", ask=question),
            module("desk", workflow="g-desk", input=given),
        ),
    ):
        output = x(f"results.{modules[-1]['name']}")
        saved = bench.client.save_definition({"name": name, "modules": modules, "output": output})
    return saved


@pytest.fixture
def run(bench, shop):
    run = bench.start(shop, amount=5)
    bench.answer(run, True)
    assert bench.result(run) == "paid 5"
    bench.taken()
    return run


def open_question(bench):
    [asking] = eventually(lambda: list(bench.client.workflows(status="AWAITING_INPUT")))
    return asking, bench.question(asking)


def test_again_names_calls_at_any_depth_and_never_an_effect_or_an_answer(bench, run):
    before = standing(bench)
    for again, calls in (
        ((), []),
        (["think", "refund", "approve"], ["think"]),
        (["note"], ["note"]),
        (["desk"], ["note"]),
        (True, ["think", "note"]),
    ):
        trial = try_out(bench, run, again)
        assert (bench.result(trial), bench.taken()) == ("paid 5", calls)
    assert bench.fates(trial, "think") == ["AGAIN"]
    assert before.items() <= standing(bench).items()


def test_an_effect_is_held_across_a_restart_and_the_answer_is_its_result(bench, run):
    trial = try_out(bench, run, input={"amount": 6})
    assert until_held(bench, trial) == "EFFECT"
    bench.restart()
    child, question = open_question(bench)
    assert "refund would be called" in question.data["prompt"]
    bench.client.respond(child, question, "pretended")
    assert (bench.result(trial), bench.taken()) == ("pretended", ["think"])


def test_a_stand_in_is_no_effect_and_no_answer_to_a_later_rerun(bench, run):
    stand_ins = {"refund": "pretended", "approve": True}
    trial = try_out(bench, run, stand_ins=stand_ins, input={"amount": 600})
    assert (bench.result(trial), bench.taken()) == ("pretended", ["think"])
    assert bench.fates(trial, "approve") == ["INJECTED"]

    real = bench.client.rerun(trial)
    bench.answer(real, True)
    child, question = open_question(bench)
    assert question.data["confirms"]["output"] == "paid 5"
    bench.client.respond(child, question, True)
    assert (bench.result(real), bench.taken()) == ("paid 600", ["refund 600"])


def test_a_source_that_is_still_running_goes_on_to_make_its_own_effect(bench, shop):
    run = bench.start(shop, amount=5)
    bench.question(run)
    before, head = standing(bench), bench.client.branch(run).head_sequence
    asking = try_out(bench, run, at_sequence=head)
    assert until_held(bench, asking) == "PERSON"
    told = try_out(bench, run, stand_ins={"approve": True, "refund": "no"}, at_sequence=head)
    assert bench.result(told) == "no"
    assert before.items() <= standing(bench).items()

    bench.answer(run, True)
    assert bench.result(run) == "paid 5"
    assert [one for one in bench.made if "refund" in one] == ["refund 5"]


def test_a_fork_in_a_trials_child_is_a_trial_too(bench, run):
    trial = try_out(bench, run, input={"amount": 6})
    child, _ = open_question(bench)
    again = bench.client.rerun(child)
    assert bench.question(again).data["confirms"]["held"]
    bench.answer(again, "pretended")
    assert (bench.result(trial), bench.taken()) == ("pretended", ["think"])


@pytest.mark.parametrize("is_graph", [False, True])
def test_an_inherited_question_is_asked_afresh_under_the_new_branchs_rules(bench, is_graph):
    @bench.task(effect=True)
    def pay(amount: int) -> int:
        bench.made.append(amount)
        return amount

    @bench.workflow
    def flow(amount: int) -> int:
        return pay(amount)

    if is_graph:
        modules = [module("pay", "pay", input=x("input"))]
        flow = bench.client.save_definition({"name": "graph", "modules": modules})
    rerun = bench.client.rerun(bench.done(flow, amount=1), input={"amount": 2})
    assert "options" in bench.question(rerun).data

    trial = try_out(bench, rerun, at_sequence=bench.client.branch(rerun).head_sequence)
    until_held(bench, trial)
    assert bench.question(trial).data["confirms"]["held"]

    fork = bench.client.fork(trial)
    eventually(lambda: "options" in bench.question(fork).data)
    assert bench.made == []


def test_an_effect_that_a_task_calls_fails_that_task(bench):
    @bench.task(effect=True)
    def pay() -> None:
        bench.made.append("pay")

    @bench.task(attempts=3)
    def settle() -> None:
        pay()

    @bench.workflow
    def flow() -> None:
        settle()

    trial = try_out(bench, bench.done(flow), True)
    assert "pay is an effect" in bench.ended(trial).error["message"]
    assert bench.made == []
    owner = Caller(stored(bench, trial.id).origin.owner_id)
    assert bench.services.execution.dead_letters.page(owner, None, None).items == []


def test_a_call_that_began_before_its_task_was_an_effect_is_not_made_after_a_crash(bench):
    gate = threading.Event()
    gate.set()

    def pay() -> None:
        bench.made.append("pay")
        gate.wait(30)

    bench.task(pay)
    graph = bench.client.save_definition({"name": "graph", "modules": [module("pay", "pay")]})
    run = bench.done(graph)
    gate.clear()
    trial = try_out(bench, run, True)
    eventually(lambda: bench.made)
    bench.task(effect=True)(pay)
    bench.restart()
    gate.set()
    assert bench.ended(trial).error["type"] == "EffectHeld"
    assert bench.made == ["pay"]


def test_a_stand_in_that_does_not_fit_is_named(bench, run):
    with pytest.raises(BadInput, match=r"standIns\.refund"):
        try_out(bench, run, stand_ins={"refund": 5})
    trial = try_out(bench, run, stand_ins={"approve": "yes"}, input={"amount": 600})
    assert "boolean" in bench.ended(trial).error["message"]


def test_a_recorded_run_is_refused_with_what_to_use_instead(bench):
    with pytest.raises(RuleViolation, match="branchline record --from"):
        try_out(bench, bench.client.start())


def test_a_trial_is_still_one_after_an_export_and_an_import(bench, run):
    bench.result(try_out(bench, run, ["note"], {"refund": "pretended"}, input={"amount": 7}))
    trial = try_out(bench, run, input={"amount": 6})
    until_held(bench, trial)
    export = Transfers(bench.services).dump(run.id)

    with closing(Bench("memory://")) as away:
        away.app = bench.app
        away.restart()
        transfers = Transfers(away.services)
        transfers.load(export)
        assert transfers.dump(run.id) == export
        assert list(away.services.verifying(transfers.reporter).problems()) == []
        bench.taken()
        away.client.respond(*open_question(away), "moved")
        assert (away.result(trial), bench.taken()) == ("moved", [])


def test_a_release_that_knows_no_trials_cannot_read_one(bench, run):
    trial = try_out(bench, run)
    [first] = bench.services.store.recorder.select_events(trial.id, limit=1)
    with pytest.raises(NewerStore):
        Codec(one for one in FORMS if one.name == "branch.opened").to_domain_event(first)


def test_a_worker_that_lacks_the_code_cannot_have_another_make_the_effect(postgres):
    url = postgres.create_database()
    with closing(Rig(url, queues=["default"])) as leader:
        run = leader.run(module("first"))
        newer = leader.define(module("pay", "held", queue="late"))
        trial = try_out(leader, run, definition_id=newer.id)
        leader.until(trial, pay="RUNNING")

        with closing(Bench(url, queues=["late"])) as late:
            late.task(name="held", effect=True)(lambda: late.made.append("paid"))
            late.restart()
            assert leader.error(trial)["type"] == "EffectHeld"
        assert late.made == []
