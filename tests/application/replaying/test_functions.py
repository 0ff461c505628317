"""Replaying workflow functions. Declaring a task or a workflow again is an edit."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest
from openai import OpenAI
from pydantic_ai import Agent
from pydantic_ai.models.test import TestModel as ScriptedModel

import branchline
from branchline import completed
from branchline.integrations.http import HttpClient
from branchline.integrations.pydantic_ai import BranchlineDurability
from tests.support.functions import Bench
from tests.support.models import CHAT, openai_model
from tests.support.replaying import found, replayed, text


@pytest.fixture
def bench():
    with closing(Bench("memory://")) as bench:
        yield bench


def tasks(bench, *names, **options):
    """Each returns its argument, and fails for "bad"."""

    def work(value):
        bench.made.append(value)
        if value == "bad":
            raise ValueError("no good")
        return value

    return [bench.task(name=name, **options)(work) for name in names]


def flow(bench, body, name="flow"):
    def sync(given=None):
        return body()

    async def on_a_loop(given=None):
        return await body()

    return bench.workflow(name=name)(on_a_loop if asyncio.iscoroutinefunction(body) else sync)


def test_each_kind_of_edit_is_named_and_nothing_is_called_or_written(bench):
    a, b, c = tasks(bench, "a", "b", "c")
    run = bench.done(flow(bench, lambda: [a(1), b({"say": "one\ntwo", "n": 1}), a(2)][-1]))
    position, said = bench.services.journal.position(), {"say": "one\ntwo", "n": 1}
    for expected, body in [
        ("SAME", lambda: (a(1), b(said)) and a(2)),
        ("INPUT_CHANGED a", lambda: [a(1), b(said), a(3)]),
        ("CALL_DROPPED b", lambda: [a(1), a(2)][-1]),
        ("CALL_DROPPED b", lambda: [a(1), a(3)][-1]),
        ("CALL_DROPPED a", lambda: [b(said), a(1), a(2)][-1]),
        ("CALL_ADDED c", lambda: [a(1), c(0), b(said), a(2)][-1]),
        ("CALL_ADDED a", lambda: [a(1), b(said), a(2), a(2)][-1]),
        ("RESULT_CHANGED", lambda: [a(1), b(said), a(2)]),
        ("ENDING_CHANGED", lambda: a(1) / 0),
    ]:
        flow(bench, body)
        assert found(bench, run) == expected
    assert "It now fails with ZeroDivisionError" in text(bench, run)
    assert "a(1) / 0" in text(bench, run)
    flow(bench, lambda: [a(1), b({"say": "one\n2", "n": True})])
    assert text(bench, run).splitlines() == [
        "differs  run (flow)",
        "  b (round 1) is called with other arguments.",
        "    value.say:",
        "    @ line 2",
        "    - two",
        "    + 2",
        "    value.n:",
        "    - 1",
        "    + true",
    ]
    assert (bench.made, bench.services.journal.position()) == ([], position)
    bench.app = branchline.App()
    assert found(bench, run) == "CODE_MISSING"


def test_changed_code_counts_unless_it_is_ignored_injected_or_a_reused_effect(bench):
    [a], [pay] = tasks(bench, "a"), tasks(bench, "pay", effect=True)
    run = bench.done(flow(bench, lambda: pay(a(1))))
    first = bench.client.branch(run)
    bench.ended(given := bench.client.fork(first, at_sequence=0, inject=[completed("a", 1)]))
    bench.ended(kept := bench.client.fork(first, at_sequence=2))
    [a], [pay] = tasks(bench, "a", version=2), tasks(bench, "pay", effect=True, version=2)
    assert found(bench, first) == found(bench, kept) == "CODE_CHANGED a"
    assert found(bench, first, ignore_code=True) == found(bench, given) == "SAME"
    bench.ended(bench.client.rerun(run))
    assert found(bench, run) == "SAME"


def test_the_calls_that_a_fork_to_another_input_left_behind_are_not_missed(bench):
    [a] = tasks(bench, "a")

    @bench.workflow
    def twice(n: int):
        return a(n) + a(n + 1)

    bench.ended(fork := bench.client.fork(bench.done(twice, n=1), at_sequence=2, input={"n": 5}))
    assert (found(bench, fork), replayed(bench, fork).calls) == ("SAME", 2)


def test_a_failure_is_fixed_only_when_the_code_gets_past_it(bench):
    a, b, c = tasks(bench, "a", "b", "c")
    run = bench.done(flow(bench, lambda: [a(1), b("bad")]))

    def caught(then):
        a(1)
        with suppress(ValueError):
            b("bad")
        return then()

    assert (found(bench, run), found(bench, run, expect_fixed=True)) == ("SAME", "STILL_FAILS")
    for expected, body in [
        ("FIXED", lambda: caught(lambda: c(1))),
        ("FIXED", lambda: [a(1), b("good")]),
        ("ENDING_CHANGED", lambda: caught(lambda: {}["key"])),
        ("INPUT_CHANGED a", lambda: [a(2), b("bad")]),
        ("FIXED", lambda: caught(lambda: "sorry")),
    ]:
        flow(bench, body)
        assert found(bench, run, expect_fixed=True) == expected
    assert "It now completes. It had failed with ValueError: no good." in text(bench, run)


def test_calls_that_a_retry_left_out_of_order_are_no_difference(bench):
    a, tidy = tasks(bench, "a", "tidy")
    outage = [True]

    @bench.task(version=1)
    def shaky():
        assert not outage

    def body():
        try:
            return shaky() or a(1)
        finally:
            tidy(2)

    run = bench.done(flow(bench, body))
    outage.clear()
    bench.client.retry(run, "shaky")
    assert (bench.result(run), found(bench, run)) == (1, "SAME")


def test_a_run_that_waits_is_compared_as_far_as_it_went(bench):
    a, b = tasks(bench, "a", "b")

    def asking(prompt="Go on?"):
        return [a(1), branchline.ask(prompt), branchline.receive("mail"), b(2)]

    run = bench.start(flow(bench, asking))
    bench.question(run)
    assert "as far as it went" in text(bench, run)
    for expected, body in [
        ("INPUT_CHANGED ask", lambda: asking("Sure?")),
        ("CALL_DROPPED ask", lambda: a(1)),
        ("CALL_ADDED b", lambda: [b(0), asking()]),
    ]:
        app, bench.app = bench.app, branchline.App()
        bench.workflow = bench.app.workflow
        flow(bench, body)
        assert found(bench, run) == expected
        bench.app = app
    bench.answer(run, "yes")
    bench.client.send(run, "mail", 3)
    bench.ended(run)
    assert (found(bench, run), replayed(bench, run).calls) == ("SAME", 4)


def test_a_race_ends_as_it_did_and_timers_are_no_calls(bench):
    @bench.task
    async def fetch(name: str):
        if name == "slow":
            await asyncio.Event().wait()
        return name

    @bench.task
    async def log():
        pass

    async def race():
        calls = [asyncio.create_task(fetch(name)) for name in ("slow", "fast")]
        return await next(asyncio.as_completed(calls))

    async def patient():
        await asyncio.sleep(3600)
        return await asyncio.wait_for(race(), 5)

    async def both():
        return await asyncio.gather(fetch("slow"), fetch("fast"))

    async def noisy():
        unawaited = asyncio.create_task(log())
        return (await race(), unawaited)[0]

    run = bench.done(flow(bench, race))
    for expected, body in [
        ("SAME", race),
        ("SAME", patient),
        ("CALL_ADDED fetch", both),
        ("CALL_ADDED log", noisy),
    ]:
        flow(bench, body)
        assert found(bench, run) == expected
    flow(bench, race)
    bench.ended(rerun := bench.client.rerun(run))
    *_, ending = bench.client.events(rerun)
    bench.ended(fork := bench.client.fork(rerun, at_sequence=ending.sequence - 1))
    assert found(bench, rerun) == found(bench, fork) == "SAME"


def test_tasks_on_a_pool_are_replayed(bench):
    [a] = tasks(bench, "a")

    def pooled(numbers=range(6)):
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(a, numbers))

    run = bench.done(flow(bench, pooled))
    assert found(bench, run) == "SAME"
    flow(bench, lambda: pooled([0, 1, 7, 8, 4, 5]))
    assert (found(bench, run), bench.made) == ("INPUT_CHANGED a", [])


def test_children_are_replayed_on_the_branch_that_gave_their_result(bench):
    [a] = tasks(bench, "a")
    child = flow(bench, lambda: a(1), "child")
    run = bench.done(flow(bench, lambda: child()))
    [child_id] = (one.data["childId"] for one in bench.client.events(run) if "childId" in one.data)
    child = flow(bench, lambda: a(2), "child")
    bench.ended(bench.client.rerun(child_id))
    difference = replayed(bench, run).difference
    assert (difference.kind, difference.within) == ("INPUT_CHANGED", ("child (round 1)",))
    child = flow(bench, lambda: a(0 + 1), "child")
    assert (found(bench, run), replayed(bench, run).calls) == ("SAME", 2)

    child = flow(bench, lambda: a(1) / 0, "child")
    failed = bench.done(flow(bench, lambda: child()))
    assert found(bench, failed, expect_fixed=True) == "STILL_FAILS"
    child = flow(bench, lambda: a(1), "child")
    assert found(bench, failed, expect_fixed=True) == "FIXED"


@pytest.mark.parametrize("is_async", [False, True])
def test_an_endless_loop_is_shown_and_ended(bench, is_async):
    async def one():
        return 1

    run, ended = bench.done(flow(bench, one if is_async else lambda: 1)), threading.Event()

    def spin():
        try:
            while True:
                pass
        finally:
            ended.set()

    async def spin_async():
        spin()

    flow(bench, spin_async if is_async else spin)
    difference = replayed(bench, run, timeout=0.3).difference
    assert difference.kind == "TIMED_OUT"
    assert "in spin" in difference.traceback
    assert ended.wait(30)


def test_an_sdk_sends_nothing_and_a_changed_prompt_is_shown(bench, remote):
    remote.routes[CHAT] = openai_model(lambda body: "Hoo.")
    with OpenAI(base_url=f"{remote.url}/v1", api_key="a-key", http_client=HttpClient()) as sdk:

        def ask(prompt):
            messages = [{"role": "user", "content": prompt}]
            return sdk.chat.completions.create(model="m", messages=messages).choices[0].index

        run = bench.done(flow(bench, lambda: ask("Owls?")))
        assert found(bench, run) == "SAME"
        flow(bench, lambda: ask("Bats?"))
        assert '- "Owls?"\n    + "Bats?"' in text(bench, run)
    assert len(remote.at(CHAT)) == 1


def test_a_pydantic_ai_agent_calls_no_tool_and_changed_instructions_are_shown(bench):
    agent = Agent(ScriptedModel(), name="shop", capabilities=[BranchlineDurability()])

    @agent.tool_plain
    def look_up(order: str) -> str:
        bench.made.append(order)
        return "lost"

    def asking(instructions):
        async def body():
            return (await agent.run("Where?", instructions=instructions)).output

        return flow(bench, body)

    run = bench.done(asking("Be brief."))
    assert (found(bench, run), replayed(bench, run).calls, bench.made) == ("SAME", 3, [])
    asking("Be warm.")
    assert found(bench, run) == "INPUT_CHANGED shop.model"
    assert '+ "Be warm."' in text(bench, run)


def test_a_recorded_workflow_is_refused_with_what_to_use(bench):
    outcome = replayed(bench, bench.client.start())
    assert outcome.verdict == "REFUSED"
    assert "branchline record --from" in outcome.notes[0]
