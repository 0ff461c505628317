"""`branchline copy`."""

import itertools
import os
import signal
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from branchline import App, BranchlineError, completed, connect
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Shelf, rows_in, under
from branchline.application.upkeep.copying import rounds
from branchline.bootstrap import Services
from branchline.cli import main
from branchline.cli.progress import StreamReporter
from branchline.stores import Slice, open_store
from tests.support.canaries import holding
from tests.support.catalog import Site
from tests.support.chat import path
from tests.support.cli import ENCRYPTION_KEY
from tests.support.memory import settle
from tests.support.stores import command, fork, sql, succeeded, with_setting
from tests.support.upkeep import Household


def copy(source, target, key=ENCRYPTION_KEY):
    env = {"BRANCHLINE_ENCRYPTION_KEY": key}
    result = CliRunner().invoke(main, ["copy", source, target], env=env, catch_exceptions=False)
    return result.exit_code, result.output


def copied(source, target):
    code, output = copy(source, target)
    assert code == 0, output
    return output


def log(url):
    with closing(open_store(url)) as store:
        entries = store.recorder.select_notifications(None, 10**9)
    return [(e.originator_id, e.originator_version, e.topic, e.state) for e in entries]


def canaries(url):
    with closing(open_store(url)) as store:
        return holding(store, url, "canary")


def recorded(url, title="kept", events=3):
    with connect(url, user="ada") as client:
        run = client.start(title)
        client.record(run, *(completed("m", set={title: n}) for n in range(events)))
        return run


@pytest.fixture
def urls(new_store):
    return new_store("sqlite"), new_store("sqlite")


@pytest.fixture
def home(urls, remote):
    with Site(urls[0]) as site:
        yield Household(site, remote)


def test_a_store_goes_round_every_kind_and_works_at_the_end(home, urls, new_store, remote):
    stops = [urls[0], new_store("postgres"), new_store("jsonl"), urls[1]]
    home.services.metric_values.close()
    metrics = [*rows_in(home.services.store.shelf, under(Shelf.METRIC_VALUES))]

    said = {copied(source, target) for source, target in itertools.pairwise(stops)}

    assert said == {command(urls[0], "verify")[1].replace("No problems in", "Copied and verified")}
    assert log(urls[1]) == log(urls[0])
    with Site(urls[1]) as site:
        assert [*rows_in(site.services.store.shelf, under(Shelf.METRIC_VALUES))] == metrics != []
        settle(site)
        assert log(urls[1]) == log(urls[0])  # no work of memory's is done again
        assert path(site.ada.client, home.chat) == ["I work with Ada Lovelace.", "Hello."]
        assert site.ada.client.start("canary", idempotency_key="start").id == home.doomed.id
        site.ada.call(home.tool)
    assert remote.seen[-1].headers["authorization"] == "Bearer a-secret-value"


@pytest.mark.parametrize("kind", ["sqlite", "jsonl"])
def test_what_is_deleted_stays_behind_and_its_orders_go_along(kind, new_store, remote):
    source, target = new_store(kind), new_store("sqlite")
    with Site(source) as site:
        home = Household(site, remote)
        home.delete()
    before = log(source)

    copied(source, target)

    assert (canaries(target), log(source)) == ([], before)
    assert canaries(source)
    assert sum(topic == "erasure.ordered/1" for _, _, topic, _ in log(target)) == 2
    copied(source, target)
    assert command(target, "purge")[0] == command(target, "verify")[0] == 0
    with connect(target, user="ada") as client, pytest.raises(BranchlineError, match="deleted"):
        client.start("canary", idempotency_key="start")


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_another_run_adds_what_is_new_and_erases_what_has_gone(home, urls, kind, new_store):
    source, target = urls[0], new_store(kind)
    copied(source, target)
    home.client.record(home.kept, completed("later"))
    home.delete()
    home.services.deletion.purge()

    copied(source, target)

    assert log(target) == log(source)
    assert canaries(target) == []


def test_an_erased_user_leaves_an_earlier_copy_before_and_after_their_purge(home, urls):
    copied(*urls)
    home.forget()
    copied(*urls)
    home.erase_user()
    copied(*urls)
    assert canaries(urls[1]) == []
    home.services.deletion.purge()
    copied(*urls)
    # A purge leaves the erasure's own claims, which hold only a time.
    assert log(urls[1]) == [
        one
        for one in log(urls[0])
        if not (one[0].startswith("claim_erase") and "claimed" in one[2])
    ]


def test_a_target_that_cannot_erase_says_what_it_keeps(urls, new_store):
    source, target, run = urls[0], new_store("jsonl"), recorded(urls[0])
    copied(source, target)
    with connect(source, user="ada") as client:
        client.delete_workflow(run)
    assert "Warning: TO cannot erase" in copied(source, target)


def test_no_notice_is_lost_or_repeated_though_positions_change(urls, new_store, remote):
    source, middle, target = urls[0], new_store("postgres"), urls[1]
    sql(middle, "ALTER TABLE branchline_log ALTER position RESTART WITH 200")
    gone = recorded(source, "gone", 500)
    with Site(source, engine=False) as site:
        client, follower = site.ada.client, site.services.catalog.webhook_follower
        run = client.start()

        def hook(name):
            url = f"{remote.url}/{name}"
            events = ["MODULE_COMPLETED"]
            site.ada.mutate("createWebhook", "signingKey", name=name, url=url, events=events)

        client.record(run, completed("before"))
        hook("first")
        client.record(run, completed("seen"))
        follower.step()
        client.record(run, completed("unseen"))
        hook("second")
        client.record(run, completed("last"))
        client.delete_workflow(gone)
        site.services.deletion.purge()
    copied(source, middle)
    copied(middle, target)

    with Site(target) as site:
        site.ada.client.record(run, completed("moved"))
        site.services.catalog.webhook_follower.step()
        settle(site)

    told = {
        to: sorted(one.json["data"]["sequence"] for one in remote.at(to))
        for to in ("/first", "/second")
    }
    assert told == {"/first": [2, 3, 4, 5], "/second": [4, 5]}


def test_an_unfinished_run_carries_on_in_the_copy(urls, new_store):
    source, target, app = urls[0], new_store("postgres"), App()
    app.handler(lambda: "done", name="work")
    with Site(source, engine=False) as site:
        definition = site.ada.define({"name": "a", "run": "work"}, output="${{ results.a }}")
        run = site.ada.client.start(definition=definition)
    copied(source, target)
    with Site(target, app) as site:
        assert site.ada.ended(run.id).result == "done"


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_kill_at_any_step_leaves_a_sound_store_that_no_engine_runs(urls, new_store, is_resumed):
    source, earlier = urls
    run = recorded(source, "canary")
    with Site(source, engine=False) as site:
        site.ada.create("Secret", value="a-secret-value")
        if is_resumed:
            copied(source, earlier)
        site.ada.client.delete_workflow(run)
    recorded(source, events=1)

    def die_at(step, target):
        steps, advance = itertools.count(), StreamReporter.advance

        def dying(work):
            def call(*given):
                if next(steps) == step:
                    os.kill(os.getpid(), signal.SIGKILL)
                return work(*given)

            return call

        StreamReporter.advance, rounds.mirror = dying(advance), dying(rounds.mirror)
        copied(source, target)

    refusals = 0
    for step in itertools.count(0, 3):
        target = new_store("sqlite")
        if is_resumed:
            file, same = (Path(url.removeprefix("sqlite:///")) for url in (earlier, target))
            same.write_bytes(file.read_bytes())
        if succeeded(fork(lambda step=step, target=target: die_at(step, target))):
            break
        assert command(target, "verify")[0] == 0
        with Services(target) as services:
            if is_unfinished := rounds.is_unfinished_copy(services.store):
                with pytest.raises(BranchlineError, match="unfinished copy"):
                    Site(target)
        refusals += is_unfinished
        copied(source, target)
        assert canaries(target) == []
    assert refusals > 3


def during_each_copy(monkeypatch, work):
    insert_all = Journal.insert_all

    def interrupted(journal, entries):
        insert_all(journal, (one for n, one in enumerate(entries) if n or not work()))

    monkeypatch.setattr(Journal, "insert_all", interrupted)


def test_a_purge_of_the_source_meanwhile_is_followed(home, urls, monkeypatch):
    def purge():
        monkeypatch.undo()
        home.delete()
        home.services.deletion.purge()

    during_each_copy(monkeypatch, purge)
    copied(*urls)
    assert log(urls[1]) == log(urls[0])
    assert canaries(urls[1]) == []


def test_a_source_that_never_stands_still_is_not_called_copied(urls, monkeypatch):
    recorded(urls[0])
    during_each_copy(monkeypatch, lambda: not recorded(urls[0]))
    code, output = copy(*urls)
    assert (code, "still being written to" in output) == (1, True)
    assert command(urls[1], "verify")[0] == 0
    assert "itself an unfinished copy" in copy(urls[1], f"{urls[1]}2")[1]
    monkeypatch.undo()
    copied(*urls)
    assert log(urls[1]) == log(urls[0])


def test_a_source_may_be_read_only_and_a_target_may_not(urls, new_store):
    source = new_store("postgres")
    run = recorded(source, "canary")
    with connect(source, user="ada") as client:
        client.delete_workflow(run)
    read_only = with_setting(source, "default_transaction_read_only", "on")
    copied(read_only, urls[0])
    assert canaries(urls[0]) == []
    empty = with_setting(new_store("postgres"), "default_transaction_read_only", "on")
    assert "TO is read-only" in copy(urls[0], empty)[1]


def test_the_wrong_target_is_refused_and_left_as_it_was(urls, new_store):
    (source, target), other, empty = urls, new_store("sqlite"), new_store("sqlite")
    recorded(source), recorded(other), open_store(empty).close()
    copied(source, target)

    def refusal(source, target):
        before = log(target)
        code, output = copy(source, target)
        assert (code, log(target)) == (1, before)
        return output

    assert "is not empty" in refusal(source, other)
    assert "has entries that FROM does not" in refusal(other, target)
    for url in (source, target, empty):
        assert "same store" in refusal(url, url)
    for url in (target, empty):
        assert "same store" in refusal(url, url.replace(":///", ":////./"))
    assert "memory://" in refusal(source, "memory://") + refusal("memory://", target)
    for url in (target, empty):
        with Site(url):
            recorded(url)
    assert "has been written to since" in refusal(source, target)


def test_a_mistaken_url_is_named_without_its_password(urls, postgres):
    assert "FROM: There is no store at" in copy(*urls)[1]
    assert not Path(urls[1].removeprefix("sqlite:///")).exists()
    recorded(urls[0])
    absent = postgres.create_database().replace("//postgres@", "//postgres:hunter2@") + "_absent"
    for url in (absent, "other://ada:hunter2@host/db"):
        code, output = copy(urls[0], url)
        assert (code, "TO: " in output, "hunter2" in output) == (1, True, False)


def test_secrets_are_copied_under_another_key_with_a_warning(home, urls):
    code, output = copy(*urls, key="another-key-" * 4)
    assert (code, "The encryption key is wrong" in output) == (0, True)
    assert "Warning" not in copied(*urls)


def test_damage_in_the_source_is_reported(urls):
    run = recorded(urls[0])
    with closing(open_store(urls[0])) as store:
        store.eraser.erase([Slice(run.current_branch_id, 2, 2)])
    code, output = copy(*urls)
    assert (code, "comes where 2 should" in output) == (1, True)
