import asyncio
import gc
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import BaseModel, field_validator

import branchline
from branchline import BadInput, RuleViolation, completed
from branchline.application.functions.sync_bodies import SyncBody
from branchline.bootstrap import Engine, Services
from branchline.stores import open_store
from tests.support.functions import Bench
from tests.support.history import client_of
from tests.support.server import eventually


class Refund(BaseModel):
    amount: int

    @field_validator("amount")
    @classmethod
    def is_even(cls, amount):
        if amount % 2:
            raise ValueError("must be even")
        return amount


def body_threads():
    return sum(thread.name == "branchline-workflow" for thread in threading.enumerate())


def test_an_answer_is_typed_and_checked_and_a_question_survives_a_restart(any_bench):
    bench = any_bench
    quote = bench.task(name="quote")(lambda: bench.made.append("quote"))

    @bench.workflow
    def flow() -> int:
        quote()
        return branchline.ask("How much?", Refund).amount

    run = bench.start(flow)
    question = bench.question(run)
    assert (question.module_name, question.data["prompt"]) == ("ask", "How much?")
    bench.restart()
    for wrong in ({"amount": "lots"}, {"amount": 3}):
        with pytest.raises(BadInput, match="amount"):
            bench.client.respond(run, question, wrong)
    bench.client.respond(run, question, Refund(amount=4))
    assert (bench.result(run), bench.made) == (4, ["quote"])


def test_an_answer_that_only_the_code_can_fault_is_asked_for_again(bench, monkeypatch):
    monkeypatch.setattr(
        "branchline.application.execution.function_sessions.check_type", lambda *_: 0
    )
    run = bench.start(
        bench.workflow(name="flow")(lambda: branchline.ask("How much?", Refund).amount)
    )
    bench.answer(run, {"amount": 3})
    assert "must be even" in bench.question(run).data["prompt"]
    bench.answer(run, {"amount": 2})
    assert bench.result(run) == 2


@pytest.mark.parametrize("is_async", [False, True])
def test_many_questions_do_not_mean_many_replays(any_bench, is_async):
    bench = any_bench

    @bench.workflow
    def plain():
        bench.made.append("entered")
        return [branchline.ask("Next?", int) for _ in range(20)]

    @bench.workflow
    async def awaited():
        bench.made.append("entered")
        return [await branchline.ask_async("Next?", int) for _ in range(20)]

    run = bench.start(awaited if is_async else plain)
    for n in range(20):
        bench.answer(run, n)
    assert bench.result(run) == list(range(20))
    assert len(bench.made) <= 2


def test_a_long_wait_holds_no_thread_and_unwinding_calls_no_task(bench, monkeypatch):
    monkeypatch.setattr(SyncBody, "_SHORTEST_STAY", 0)
    note = bench.task(name="note")(lambda what: bench.made.append(what))

    @bench.workflow
    def flow():
        try:
            return branchline.ask("Go?")
        except BaseException:
            note("except")
        finally:
            note("finally")

    eventually(lambda: body_threads() == 0)
    runs = [bench.start(flow) for _ in range(12)]
    questions = list(map(bench.question, runs))
    eventually(lambda: body_threads() == 0)
    assert bench.made == []
    bench.client.respond(runs[0], questions[0], "yes")
    assert (bench.result(runs[0]), bench.made) == ("yes", ["finally"])


def test_waiting_async_functions_are_let_go_to_fit_the_cache():
    app, alive = branchline.App(), []

    @app.workflow
    async def flow():
        alive.append(1)
        try:
            return await branchline.ask_async("Go?")
        finally:
            alive.pop()

    gc.disable()
    try:
        with client_of(Services("memory://", engine=Engine(app), cache_bytes=1_000_000)) as client:
            runs = [client.start(definition=flow) for _ in range(30)]
            assert {client.wait(run, timeout=30).status for run in runs} == {"AWAITING_INPUT"}
            eventually(lambda: len(alive) < 10)
            client.respond(runs[0], client.position(runs[0]).pending_interactions[0], 1)
            assert client.wait(runs[0], timeout=30).status == "COMPLETED"
    finally:
        gc.enable()


def test_a_sleep_keeps_its_end_across_a_restart_and_a_rerun_skips_it(any_bench):
    bench = any_bench

    @bench.workflow
    def flow():
        branchline.sleep(datetime(2020, 1, 1, tzinfo=UTC))
        branchline.sleep(timedelta(seconds=0.3))
        return "awake"

    run = bench.start(flow)
    eventually(lambda: len(bench.instances(run, "sleep")) == 2)
    bench.restart()
    assert bench.result(run) == "awake"
    assert [call.duration_ms >= 300 for call in bench.client.calls(run)] == [False, True]
    assert bench.result(again := bench.client.rerun(run)) == "awake"
    assert bench.fates(again, "sleep") == ["REUSED", "REUSED"]


def test_messages_are_received_in_order_whether_early_or_late(any_bench):
    bench, client = any_bench, any_bench.client

    @bench.workflow
    async def flow():
        await branchline.ask_async("Ready?")
        return [(await branchline.receive_async("refund", Refund)).amount for _ in range(3)]

    run = bench.start(flow)
    client.send(run, "refund", {"amount": 2})
    client.send(run, "other", "ignored")
    client.send(run, "refund", Refund(amount=4))
    bench.answer(run, True)
    eventually(lambda: len(bench.instances(run, "refund")) == 3)
    with pytest.raises(BadInput, match="amount"):
        client.send(run, "refund", {"amount": "x"})
    client.send(run, "refund", {"amount": 6})
    assert bench.result(run) == bench.result(client.rerun(run)) == [2, 4, 6]
    with pytest.raises(RuleViolation, match="ended"):
        client.send(run, "refund", {"amount": 8})


def test_a_rerun_keeps_the_messages_that_were_not_received_yet(bench):
    flow = bench.workflow(name="flow")(lambda: [branchline.ask("Ready?"), branchline.receive("m")])
    run = bench.start(flow)
    bench.client.send(run, "m", "early")
    bench.question(run)
    bench.answer(again := bench.client.rerun(run), 1)
    assert bench.result(again) == [1, "early"]


def test_a_wait_can_time_out_by_its_own_option_or_by_asyncios(any_bench):
    bench = any_bench

    @bench.workflow
    async def flow():
        waits = [
            branchline.ask_async("Anyone?", timeout=0.02),
            branchline.receive_async("ping", timeout=0.02),
            asyncio.wait_for(branchline.ask_async("Hello?"), 0.02),
        ]
        outcomes = await asyncio.gather(*waits, return_exceptions=True)
        return [type(one).__name__ for one in outcomes] + [await branchline.receive_async("last")]

    run = bench.start(flow)
    bench.until_running(run, "last")
    assert bench.client.position(run).pending_interactions == []
    bench.restart()
    bench.client.send(run, "last", "here")
    assert bench.result(run) == ["TimeoutError"] * 3 + ["here"]
    assert len(list(bench.client.events(run, types=["INTERACTION_REQUESTED"]))) == 2


def test_a_wait_in_the_wrong_place_says_what_to_do(bench):
    @bench.workflow
    async def flow():
        branchline.sleep(1)

    with pytest.raises(TypeError, match="sleep_async"):
        bench.client.run(flow)
    with pytest.raises(RuntimeError, match="not in a task"):
        branchline.ask("Anyone?")


def family(bench, leaf_gate=None):
    @bench.task
    async def leaf(n: int) -> int:
        bench.made.append(n)
        if n < 0:
            raise KeyError(n)
        return n * 10

    @bench.workflow
    async def child(n: int, asks: bool) -> int:
        value = await leaf(n)
        return value + (await branchline.ask_async("Plus?", int) if asks else 0)

    @bench.workflow
    async def parent(numbers: list[int], asks: bool = False) -> list[int]:
        return await asyncio.gather(*(child(n, asks) for n in numbers))

    return parent


def children(bench, branch, count):
    def started():
        found = [one.child_workflow_id for one in bench.instances(branch, "child")]
        return len(found) == count and found

    return eventually(started)


def test_a_parent_holds_no_slot_and_gets_its_childrens_results_and_errors(store_url):
    with closing(Bench(store_url, concurrency=2)) as bench:
        parent = family(bench)
        assert bench.client.run(parent, [1, 2, 3]) == [10, 20, 30]
        with pytest.raises(KeyError):
            bench.client.run(parent, [-1])


def test_cancelling_a_parent_cancels_its_children(any_bench):
    bench = any_bench
    run = bench.start(family(bench), numbers=[1, 2], asks=True)
    ids = children(bench, run, 2)
    bench.answer(ids[0], 1)
    bench.result(ids[0])
    bench.client.cancel(run)
    assert [bench.client.workflow(one).status for one in ids] == ["COMPLETED", "CANCELLED"]


def test_a_child_whose_cancellation_was_lost_ends_at_the_next_start(bench, monkeypatch):
    run = bench.start(family(bench), numbers=[1], asks=True)
    [child] = children(bench, run, 1)
    bench.question(child)
    monkeypatch.setattr(bench.services.execution.controls, "cancel_children", lambda _: None)
    bench.client.cancel(run)
    bench.restart()
    assert bench.ended(child).error["type"] == "Cancelled"


def test_a_child_that_loses_a_race_is_cancelled(bench):
    @bench.workflow
    async def child():
        await branchline.receive_async("never")

    @bench.workflow
    async def parent():
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(child(), 0.02)
        await branchline.receive_async("never")

    [loser] = children(bench, bench.start(parent), 1)
    assert bench.ended(loser).error["type"] == "Cancelled"


def test_a_new_branch_reuses_a_finished_child_and_forks_a_live_one(any_bench):
    bench = any_bench
    run = bench.start(family(bench), numbers=[1, 2], asks=True)
    done, live = children(bench, run, 2)
    bench.answer(done, 1)
    bench.question(live)
    eventually(lambda: bench.client.outputs(run))
    bench.made.clear()
    fork = bench.client.fork(run, rerun="CHANGED")
    forked = eventually(lambda: (found := children(bench, fork, 2)[1]) != live and found)
    bench.answer(forked, 2)
    bench.answer(live, 3)
    assert (bench.result(fork), bench.result(run), bench.made) == ([11, 22], [11, 23], [])
    assert bench.result(again := bench.client.rerun(run)) == [11, 23]
    assert bench.fates(again, "child") == ["REUSED", "REUSED"]


def test_a_parent_follows_a_jump_in_its_child(bench):
    run = bench.start(family(bench), numbers=[1], asks=True)
    [child] = children(bench, run, 1)
    bench.question(child)
    bench.answer(bench.client.jump(child, "leaf", inject=[completed("leaf", 500)]), 1)
    assert bench.result(run) == [501]


def test_a_run_too_large_for_the_cache_is_replayed_once_and_kept_through_its_waits():
    app, entered, store = branchline.App(), [], open_store("memory://")
    same = app.task(name="same")(lambda n: n)

    @app.workflow
    def flow():
        entered.append(1)
        return sum(map(same, range(1100))) + sum(branchline.ask("More?", int) for _ in range(3))

    with client_of(Services(store, engine=Engine(app), cache_bytes=100_000)) as client:
        run = client.wait(client.start(definition=flow), timeout=60)
    with client_of(Services(store, engine=Engine(app), cache_bytes=100_000)) as client:
        for _ in range(3):
            client.respond(run, client.position(run).pending_interactions[0], 1)
            client.wait(run, timeout=60)
        assert (client.operation(run).result, len(entered)) == (sum(range(1100)) + 3, 2)
