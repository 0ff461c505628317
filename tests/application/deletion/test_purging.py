"""Purges that are killed, that overlap, or that meet a failure."""

import itertools
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest

from branchline import NotFound, Unavailable, completed
from branchline.application.access.caller import Caller
from branchline.application.deletion import purging, scrubbing
from branchline.bootstrap import Services
from tests.support.canaries import holding
from tests.support.deletion import delete
from tests.support.engine import Rig, module, x
from tests.support.fan_out_tables import fan_out
from tests.support.history import client_of
from tests.support.stores import fork
from tests.support.upkeep import problems

KILLED = 9


def fill(url):
    """A deleted run with a child, fan-out rows, a fork and keys, beside a workflow that stays."""
    with closing(Rig(url)) as rig:
        client = rig.client
        client.save_definition({"name": "child", "modules": [module("m", value=x("input"))]})
        definition = rig.define(
            fan_out(x("input"), {"type": "string"}), module("c", workflow="child", input=x("input"))
        )
        run = client.start(definition=definition, input=["canary"] * 2, idempotency_key="start")
        rig.wait(run)
        client.fork(run, reason="canary", paused=True, idempotency_key="fork")
        kept = client.start()
        client.record(kept, completed("m", set={"kept": 1}))
    with Services(url) as services:
        delete(services, run)
    return definition, kept


def check_finished(services, url, definition, kept):
    client = client_of(services)
    assert holding(services.store, url, "canary") == []
    assert client.state(kept) == {"kept": 1}
    assert not any(services.deletion.traces.orders())
    with pytest.raises(NotFound):
        client.start(definition=definition, input=["canary"] * 2, idempotency_key="start")


def purge_and_die(url, writes):
    """Ends the process, with nothing closed, once it has made that many writes."""
    services, count = Services(url), itertools.count(1)

    def fatal(write):
        def counted(*arguments):
            result = write(*arguments)
            if next(count) == writes:
                os._exit(KILLED)
            return result

        return counted

    store = services.store
    for part, names in (
        (store.eraser, ["erase", "replace", "scrub"]),
        (store.views, ["write"]),
        (store.token_store, ["_erase_some"]),
    ):
        for name in names:
            setattr(part, name, fatal(getattr(part, name)))
    services.deletion.purge()


def copy_of(request, url, number):
    if url.startswith("postgres"):
        return request.getfixturevalue("postgres").create_database(url)
    shutil.copy(path := url.removeprefix("sqlite:///"), f"{path}.{number}")
    return f"{url}.{number}"


def test_a_purge_killed_after_any_write_leaves_a_whole_store_for_the_next(
    durable_url, request, monkeypatch
):
    made = fill(durable_url)
    monkeypatch.setattr(purging, "_ENTRIES_A_WRITE", 6)
    stride = 1 if durable_url.startswith("sqlite") else 7
    for writes in itertools.count(1, stride):
        url = copy_of(request, durable_url, writes)
        child = fork(lambda url=url, writes=writes: purge_and_die(url, writes))
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, KILLED)
        with Services(url) as services:
            assert problems(services) == []
            services.deletion.purge()
            check_finished(services, url, *made)
        if code == 0:
            break
    assert writes > 15


def test_two_purges_may_run_at_once(durable_url, monkeypatch):
    made = fill(durable_url)
    monkeypatch.setattr(purging, "_ENTRIES_A_WRITE", 2)
    with Services(durable_url) as one, Services(durable_url) as other, ThreadPoolExecutor() as pool:
        for purge in [pool.submit(services.deletion.purge) for services in (one, other)]:
            purge.result()
        check_finished(one, durable_url, *made)


def test_a_purge_goes_on_from_wherever_another_overtook_it(new_store, request):
    made = fill(first := new_store("sqlite"))
    for steps in itertools.count(1, 2):
        url = copy_of(request, first, steps)
        with Services(url) as slow, Services(url) as quick:
            work = slow.deletion._whole_purge(slow.store.eraser)
            taken = len(list(itertools.islice(work, steps)))
            quick.deletion.purge()
            list(work)
            check_finished(slow, url, *made)
        if taken < steps:
            return


def test_a_rebuild_in_the_middle_of_a_purge_hides_no_key_from_it(services, store_url, monkeypatch):
    client = client_of(services)
    delete(services, client.start("canary", idempotency_key="start"))

    def rebuilding(*_):
        services.store.views.clear()
        return iter(())

    monkeypatch.setattr(services.execution, "erase", rebuilding)
    services.deletion.purge()
    entries = services.store.recorder.select_notifications(None, 100)
    assert {entry.topic for entry in entries} == {"stream.deleted/1"}


def test_one_users_failure_holds_up_no_others_erasure(services, store_url, monkeypatch):
    for user in ("ada", "bob"):
        delete(services, client_of(services, user).start(f"canary of {user}"), Caller(user))

    def failing(owner_id, ids):
        if owner_id == "ada":
            raise Unavailable("The knowledge store is down.")
        return iter(())

    with monkeypatch.context() as patch:
        patch.setattr(services.memory, "erase", failing)
        with pytest.raises(Unavailable):
            services.deletion.purge()
    assert holding(services.store, store_url, "canary of bob") == []
    services.deletion.purge()
    assert holding(services.store, store_url, "canary") == []


def test_a_purge_ends_though_others_go_on_deleting(services, monkeypatch):
    client, scrub, deleted = client_of(services), services.store.eraser.scrub, []

    def and_another():
        assert len(deleted) < 10
        deleted.append(delete(services, client.start()))
        scrub()

    and_another()
    monkeypatch.setattr(services.store.eraser, "scrub", and_another)
    assert services.deletion.purge()


def test_an_engine_spends_little_of_its_time_scrubbing_a_large_file(monkeypatch):
    clock, scrubs = SimpleNamespace(now=0), []
    monkeypatch.setattr(scrubbing, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def slow_scrub():
        scrubs.append(clock.now)
        clock.now += 2

    with Services("memory://") as services:
        monkeypatch.setattr(services.store.eraser, "scrub", slow_scrub)
        client, deletion = client_of(services), services.deletion
        for _ in range(25):
            delete(services, client.start("canary"))
            list(deletion._follow())
            assert holding(services.store, "memory://", "canary") == []
            clock.now += 10
        assert scrubs == [10, 112, 214]
        assert any(deletion.traces.orders())
        clock.now += 100
        list(deletion._follow())
        assert not any(deletion.traces.orders())
        delete(services, client.start())
        deletion.purge()
        assert len(scrubs) == 6


def test_a_deletion_reads_no_more_of_the_log_for_a_long_run(monkeypatch):
    with Services("memory://") as services:
        run = (client := client_of(services)).start()
        for _ in range(3):
            client.record(run, *[completed("m")] * 1000)
        read, starts = services.store.read_changes, []
        monkeypatch.setattr(
            services.store, "read_changes", lambda at, most: starts.append(at) or read(at, most)
        )
        delete(services, run)
        assert min(starts) > 2000
