"""Deleting runs that an engine is driving. The deletion comes as another process's would."""

import asyncio
import threading
from contextlib import closing

import pytest

import branchline
from branchline import NotFound, completed, current_call
from branchline.application.deletion.extent import Extent
from branchline.bootstrap import Services
from tests.support.canaries import holding
from tests.support.deletion import delete
from tests.support.engine import Rig, module, x
from tests.support.functions import Bench
from tests.support.remote import Reply
from tests.support.server import eventually
from tests.support.stores import sql

pytestmark = pytest.mark.usefixtures("no_complaints")


@pytest.fixture
def bench(store_url):
    with closing(Bench(store_url)) as bench:
        yield bench


@pytest.fixture
def other(bench, store_url):
    """Use cases that share nothing with the engine but the store."""
    with Services(bench.services.store if store_url == "memory://" else store_url) as other:
        yield other


def soon(condition):
    return eventually(condition, every=0.01)


def body_threads():
    return {one for one in threading.enumerate() if one.name == "branchline-workflow"}


def is_idle(services):
    dispatch, board = services.dispatch, services.store.board
    has_work = dispatch.active_branches or dispatch.running_calls() or dispatch._timers
    return not (has_work or dispatch.depths() or (board and board.depths()))


def test_runs_in_every_state_are_let_go_and_erased_in_the_background(bench, other, store_url):
    began, cancelled, threads = [], [], body_threads()

    @bench.task
    async def hang(text: str) -> None:
        began.append(text)
        try:
            await asyncio.Event().wait()
        finally:
            cancelled.append(text)

    @bench.task(concurrency=1)
    async def narrow(text: str) -> None:
        await hang.__wrapped__(text)

    @bench.workflow
    def waits(how: str, text: str) -> None:
        if how == "sleep":
            branchline.sleep(3600)
        elif how == "ask":
            branchline.ask(text, int)
        else:
            branchline.receive("never", int)

    @bench.workflow
    async def calls(text: str) -> None:
        await asyncio.gather(hang(text), narrow(text), narrow(f"{text} too"))

    given, client = {"text": x("input.text")}, bench.client
    modules = [
        module("running", "hang", input=given),
        module("sleeping", sleep=3600, dependsOn=[]),
        module("asking", ask={"prompt": x("input.text")}, dependsOn=[]),
    ]
    graph = client.save_definition({"name": "graph", "modules": modules})
    runs = [bench.start(waits, how=how, text="canary") for how in ("sleep", "ask", "receive")]
    runs += [bench.start(calls, text="canary")]
    runs += [client.start(definition=graph, input={"text": "canary"}) for _ in "ab"]
    runs += [client.start(definition=graph, input={"text": "canary"}, paused=True)]
    soon(lambda: len(began) == 4 and all(client.branch(one).head_sequence for one in runs[:3]))
    client.pause(runs[-2])

    for run in runs:
        delete(other, run)

    soon(lambda: is_idle(bench.services) and body_threads() <= threads)
    soon(lambda: len(cancelled) == 4)  # on the handlers' own loop
    assert len(began) == 4
    assert list(client.workflows()) == []
    eventually(lambda: not holding(other.store, store_url, "canary"), every=0.2)


def test_a_late_result_and_late_text_never_come_back(bench, other, store_url):
    gate, done = threading.Event(), threading.Event()

    @bench.app.handler
    def slow():
        current_call().stream_text("canary")
        assert gate.wait(30)
        current_call().stream_text("canary")
        done.set()
        return "canary"

    run = bench.start(bench.client.save_definition({"name": "d", "modules": [module("m", "slow")]}))
    live_text = bench.services.execution.live_text
    soon(lambda: live_text.latest(run.current_branch_id))
    delete(other, run)
    other.deletion.purge()
    gate.set()
    assert done.wait(30)
    soon(lambda: is_idle(bench.services) and not live_text._is_writing)
    assert holding(other.store, store_url, "canary") == []


def family(bench):
    @bench.workflow
    def child(text: str) -> int:
        return branchline.ask(text, int)

    @bench.workflow
    def parent(text: str) -> int:
        branchline.receive("go", int)
        return child(text)

    return parent


def child_of(bench, run):
    def started():
        events = bench.client.events(run, types=["MODULE_STARTED"])
        return [one.data["childId"] for one in events if "childId" in one.data]

    return soon(started)[0]


def test_a_child_that_starts_while_its_parent_is_deleted_goes_too(
    bench, other, store_url, monkeypatch
):
    run, children, facts = bench.start(family(bench), text="canary"), [], Extent.facts

    def after_a_start(extent, **options):
        if not children:
            bench.client.send(run, "go", 1)
            children.append(child_of(bench, run))
        return facts(extent, **options)

    monkeypatch.setattr(Extent, "facts", after_a_start)
    delete(other, run)
    assert other.history.repository.workflows(children) == [None]
    soon(lambda: is_idle(bench.services))
    other.deletion.purge()
    assert holding(other.store, store_url, "canary") == []


def test_a_parent_that_waits_for_a_deleted_child_fails(bench, other):
    function = bench.start(family(bench), text="?")
    bench.client.send(function, "go", 1)
    step = module("m", workflow="child", input={"text": "?"})
    graph = bench.start(bench.client.save_definition({"name": "d", "modules": [step]}))
    for run in (function, graph):
        bench.question(child := child_of(bench, run))
        delete(other, child)
        assert "child workflow was deleted" in str(bench.ended(run).error)


def test_a_run_that_never_stops_writing_is_deleted_at_the_first_try(bench, other, monkeypatch):
    tick = bench.task(name="tick")(lambda n: n)

    @bench.workflow
    def busy() -> None:
        for n in range(10**6):
            tick(n)

    run, tries, facts = bench.start(busy), [], Extent.facts

    def overtaken(extent, **options):
        tries.append(head := bench.client.branch(run).head_sequence)
        soon(lambda: bench.client.branch(run).head_sequence > head + 10)
        return facts(extent, **options)

    monkeypatch.setattr(Extent, "facts", overtaken)
    delete(other, run)
    assert len(tries) == 1
    soon(lambda: is_idle(bench.services))
    with pytest.raises(NotFound):
        bench.client.branch(run.current_branch_id)


def test_jobs_go_whichever_worker_has_them_or_none(new_store):
    url, cancelled = new_store("postgres"), threading.Event()
    with (
        closing(Rig(url, queues=("default",))) as leader,
        closing(Rig(url, queues=("gpu",))) as pool,
    ):

        @pool.app.handler
        async def hang():
            try:
                await asyncio.Event().wait()
            finally:
                cancelled.set()

        pool.restart()
        branch = leader.start(
            module("held", "hang", queue="gpu"),
            module("unserved", queue="nowhere", dependsOn=[]),
            module("timer", sleep=3600, dependsOn=[]),
        )
        board = leader.services.store.board
        soon(lambda: pool.services.dispatch.running_calls() and len(board.depths()) >= 2)
        delete(leader.services, branch.workflow_id)
        assert cancelled.wait(30)
        soon(lambda: is_idle(leader.services) and is_idle(pool.services))
        soon(lambda: not sql(url, "SELECT * FROM procrastinate_jobs"))


def test_dead_letters_and_notices_go_with_what_they_tell_of(any_site, remote):
    ada, services = any_site.ada, any_site.services
    remote.routes["/in"] = lambda seen: Reply(seen.body, 400)
    hook = {"name": "h", "url": f"{remote.url}/in", "events": ["MODULE_COMPLETED"], "attempts": 1}
    ada.mutate("createWebhook", "signingKey", **hook)
    told = ada.client.start()
    ada.client.record(told, completed("canary"))
    failing = ada.define(module("m", ask={"prompt": x("input[input.text]")}))
    failed = ada.client.start(definition=failing, input={"text": "canary"})
    soon(lambda: len(ada.ask("{ deadLetters { nodes { error } } }")["deadLetters"]["nodes"]) == 2)

    delete(services, failed)
    assert failed.id not in ada.listed("deadLetters", "workflowId")
    delete(services, told)
    services.deletion.purge()

    assert ada.listed("deadLetters", "workflowId") == []
    assert ada.listed("workflows(purpose: WEBHOOK)", "id") == []
    assert holding(services.store, any_site.url, "canary") == []
