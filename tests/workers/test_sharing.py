"""Several engines on one Postgres, each with its own connections, caches and threads."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import pytest

from branchline import connect
from tests.support.engine import Rig, module, x
from tests.support.server import eventually


@pytest.fixture
def url(postgres):
    return postgres.create_database()


@pytest.fixture
def engine(url):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(closing(Rig(url, **options)))


def test_starts_that_race_with_recovery_are_each_run_by_one_engine(url, engine):
    steps = [module(f"m{n}", value=x("input"), queue="q" if n == 1 else None) for n in range(3)]
    steps = [{key: value for key, value in one.items() if value is not None} for one in steps]
    with connect(url, user="ada") as client, ThreadPoolExecutor(3) as pool:
        definition = client.save_definition({"name": "d", "modules": steps})
        runs = [client.start(definition=definition, input=n) for n in range(10)]
        starting = [pool.submit(engine) for _ in range(3)]
        runs += [client.start(definition=definition, input=n) for n in range(10, 20)]
        rigs = [one.result() for one in starting]
        runs += [rigs[n % 3].client.start(definition=definition, input=n) for n in range(20, 30)]

        assert {client.wait(run, timeout=60).status for run in runs} == {"COMPLETED"}
    made = Counter(call for rig in rigs for call in rig.calls)
    assert made == {(f"m{step}", n): 1 for step in range(3) for n in range(30)}
    eventually(lambda: rigs[0].services.store.board.depths() == [])


def test_a_call_goes_only_to_a_worker_that_has_its_handler(engine):
    plain, special = engine(), engine(queues=("gpu",))
    special.app.handler(name="render")(lambda: "rendered")
    special.restart()

    modules = module("a"), module("b", "render", queue="gpu"), module("c", value=x("results.b"))
    assert plain.run(*modules).status == "COMPLETED"

    assert (plain.calls, special.calls) == ([("a", None), ("c", "rendered")], [])


def test_a_pool_takes_the_highest_priority_first(engine):
    leader = engine(queues=("default",))
    ranks = {"low": -1, "high": 9, "middle": 3}
    branch = leader.start(
        *(module(n, queue="q", priority=p, dependsOn=[]) for n, p in ranks.items())
    )
    eventually(
        lambda: [q.waiting for q in leader.services.store.board.depths() if q.name == "q"] == [3]
    )

    pool = engine(queues=("q",), concurrency=1)

    assert leader.wait(branch).status == "COMPLETED"
    assert [name for name, _ in pool.calls] == ["high", "middle", "low"]


def test_a_fan_out_spreads_over_a_pool_and_a_pause_holds_what_has_not_begun(engine):
    leader, *pool = (
        engine(queues=("default",)),
        *(engine(queues=("q",), concurrency=1) for _ in "ab"),
    )
    inner = module("work", "held", value=x("item"), queue="q")
    branch = leader.start({"name": "each", "forEach": [*range(6)], "modules": [inner]})
    eventually(lambda: all(len(rig.calls) == 1 for rig in pool))

    leader.client.pause(branch)
    for rig in pool:
        rig.release(*range(6))
    eventually(lambda: leader.services.store.board.depths() == [])
    assert [len(rig.calls) for rig in pool] == [1, 1]

    leader.client.resume(branch)
    assert leader.wait(branch).status == "COMPLETED"
    assert sorted(item for rig in pool for _, item in rig.calls) == [*range(6)]


def test_a_timer_outlasts_the_worker_that_set_it(engine):
    first, second = engine(), engine(queues=("other",))
    branch = first.start({"name": "q", "ask": {"prompt": "?"}, "timeout": 2})
    first.questions(branch)
    eventually(lambda: first.services.store.board.depths() == [])
    first.close()

    # It cannot lead, so that only the timer can have put the branch in the queue.
    eventually(lambda: [one.waiting for one in second.services.store.board.depths()] == [1])
    assert engine().ended(branch).status == "ERROR"
