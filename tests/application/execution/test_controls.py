import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from branchline import BadInput, Conflict, NotFound, RuleViolation
from branchline.bootstrap import Services
from tests.support.engine import Rig, module, x
from tests.support.history import client_of
from tests.support.server import eventually


def test_a_wrong_answer_leaves_the_question_open_and_a_second_one_conflicts(any_rig):
    rig, schema = any_rig, {"type": "object", "required": ["why"]}
    branch = rig.run(
        module("choose", ask={"prompt": "?", "options": [1, {"a": 1, "b": 2}]}),
        module(
            "explain", dependsOn=[], ask={"prompt": "?", "schema": schema}, set={"n": x("output.n")}
        ),
    )
    choose, explain = rig.questions(branch, 2)
    assert explain.data["schema"] == schema
    for question, wrong in [(choose, 2), (choose, True), (explain, {}), (explain, {"why": 1})]:
        with pytest.raises(BadInput) as refused:
            rig.client.respond(branch, question, wrong)
        assert refused.value.field == "value"
    assert rig.client.branch(branch) == branch

    rig.client.respond(branch, choose, {"b": 2, "a": 1}, idempotency_key="k")
    rig.client.respond(branch, choose, {"b": 2, "a": 1}, idempotency_key="k")
    with pytest.raises(Conflict):
        rig.client.respond(branch, choose, 1)
    with pytest.raises(NotFound):
        rig.client.respond(branch, rig.questions(rig.run(module("q", ask={"prompt": "?"})))[0], 1)
    rig.client.respond(branch, explain, {"why": 1, "n": 7})
    assert rig.client.state(rig.ended(branch)) == {"n": 7}


def test_of_racing_answers_from_several_processes_one_is_taken(any_rig):
    branch = any_rig.run(module("q", ask={"prompt": "?"}), module("then", value=x("results.q")))
    [question], taken = any_rig.questions(branch), []

    def answer(value):
        with suppress(Conflict):
            client_of(Services(any_rig.services.store)).respond(branch, question, value)
            taken.append(value)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(answer, range(1, 7)))
    any_rig.ended(branch)
    assert any_rig.calls == [("then", *taken)]


def test_a_question_that_times_out_is_closed(rig):
    branch = rig.start(module("q", ask={"prompt": "?"}, timeout=0.05))
    assert rig.error(branch)["type"] == "Timeout"
    with pytest.raises(Conflict):
        rig.client.respond(branch, next(rig.client.events(branch)).id, 1)


def test_waiting_holds_no_task_or_thread(rig):
    definition = rig.define(module("q", ask={"prompt": "?"}, timeout=3600))
    threads = threading.active_count()
    for run in [rig.client.start(definition=definition) for _ in range(100)]:
        assert rig.wait(run).status == "AWAITING_INPUT"
    eventually(lambda: rig.services.dispatch.active_branches == 0)
    assert threading.active_count() - threads <= 16  # the pool that makes decisions


def test_a_pause_lets_calls_finish_and_starts_nothing(any_rig):
    rig = any_rig
    branch = rig.start(module("a", "held"), module("b"))
    eventually(lambda: rig.calls)
    assert rig.client.pause(branch) == rig.client.pause(branch)
    rig.release("a")
    rig.until(branch, a="COMPLETED", b="READY")
    rig.restart()
    assert (rig.client.branch(branch).status, rig.called()) == ("PAUSED", ["a"])
    assert rig.wait(rig.client.resume(branch)).status == "COMPLETED"
    with pytest.raises(RuleViolation):
        rig.client.pause(branch)


def test_a_paused_branch_advances_one_module_at_a_time(rig):
    inner = [module("inner", value=x("item"))]
    branch = rig.start(
        module("a", step="s"),
        module("each", forEach=[1, 2], modules=inner),
        module("q", ask={"prompt": "?"}),
        paused=True,
    )
    for expected in [("a", None), ("inner", 1), ("inner", 2)]:
        assert rig.client.step(branch).status == "PAUSED"
        eventually(lambda: rig.story(branch)[-1].startswith("MODULE_COMPLETED"))
        assert [rig.calls.pop(), *rig.calls] == [expected]
    rig.client.step(branch)
    assert rig.statuses(branch)["each"] == "COMPLETED"
    rig.client.step(branch)
    with pytest.raises(RuleViolation, match="No module is ready"):
        rig.client.step(branch)
    assert rig.client.respond(branch, rig.questions(branch)[0], 1).status == "PAUSED"
    assert rig.client.step(branch).status == "COMPLETED"


def test_cancelling_stops_calls_and_questions_for_good(any_rig):
    rig = any_rig
    branch = rig.start(
        module("a", "held"), module("b"), module("q", dependsOn=[], ask={"prompt": "?"})
    )
    eventually(lambda: rig.calls)
    cancelled = rig.client.cancel(branch)
    eventually(lambda: rig.services.dispatch.active_branches == 0)
    rig.release("a")
    assert rig.statuses(branch) == {"a": "ABORTED", "b": "IDLE", "q": "ABORTED"}
    assert rig.client.position(branch).pending_interactions == []
    assert rig.client.operation(branch).error["type"] == "Cancelled"
    assert (cancelled.status, rig.client.cancel(branch)) == ("CANCELLED", cancelled)
    with pytest.raises(RuleViolation):
        rig.client.resume(branch)

    fork = rig.client.fork(branch)
    rig.until(fork, b="COMPLETED", q="AWAITING_INPUT")
    assert rig.client.branch(branch) == cancelled


def test_higher_priorities_take_a_full_queue_first_and_other_queues_are_apart():
    with closing(Rig("memory://", concurrency=1)) as rig:
        branch = rig.start(
            module("blocker", "held", priority=9),
            *(module(f"p{n}", dependsOn=[], priority=n) for n in (1, 3, 2)),
            module("apart", dependsOn=[], queue="other"),
        )
        rig.until(branch, apart="COMPLETED")
        rig.release("blocker")
        rig.wait(branch)
        assert rig.called()[2:] == ["p3", "p2", "p1"]


def test_stopping_records_a_call_that_finishes_in_time_and_starts_no_other(new_store):
    with closing(Rig(new_store("sqlite"), drain_seconds=30)) as rig:
        branch = rig.start(module("a", "held"), module("b"))
        eventually(lambda: rig.calls)
        threading.Timer(0.3, rig.release, ["a"]).start()
        rig.services.close()
        assert rig.called() == ["a"]
        rig.start_engine()
        assert (rig.wait(branch).status, rig.called()) == ("COMPLETED", ["b"])
