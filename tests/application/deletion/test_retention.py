"""Which workflows expire, and when."""

from datetime import UTC, datetime, timedelta

import pytest

from branchline import App, BadInput, NewEvent, completed
from branchline.application.deletion import service
from branchline.application.deletion.retention import RetentionPolicy
from branchline.bootstrap import Engine, Services
from branchline.domain.history.workflow import Details, Purpose
from branchline.settings import load_settings
from tests.support.canaries import holding
from tests.support.chat import agent, written
from tests.support.engine import Rig, module
from tests.support.history import ADA, client_of
from tests.support.server import eventually

END = NewEvent("WORKFLOW_COMPLETED")
WEEK = RetentionPolicy(timedelta(7))
AT_ONCE = RetentionPolicy(timedelta(0))
ASK = {"name": "q", "ask": {"prompt": "?"}}


class Clock:
    def __init__(self):
        self.now = datetime(2030, 1, 1, tzinfo=UTC)

    def __call__(self):
        self.now += timedelta(milliseconds=1)
        return self.now

    def pass_days(self, days):
        self.now += timedelta(days)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def services(clock):
    with Services("memory://", clock=clock) as services:
        yield services


@pytest.fixture
def client(services):
    return client_of(services)


@pytest.fixture
def rig():
    yield (rig := Rig("memory://"))
    rig.close()


def ended(client, title="run"):
    run = client.start(title)
    client.record(run, completed("m"), END)
    return run


def swept(services, policy=WEEK):
    """The ids that go, which a dry run must foretell."""

    def ids(**options):
        sweep = services.deletion.retention.sweep(policy, **options)
        return sorted(one.workflow.id for some in sweep for one in some)

    position, foretold = services.journal.position(), ids(dry_run=True)
    assert all(services.history.repository.workflows(foretold))
    assert services.dispatch or services.journal.position() == position
    assert ids() == foretold
    assert not any(services.history.repository.workflows(foretold))
    return set(foretold)


def test_every_users_old_ended_runs_go_many_to_a_commit(store_url, clock):
    with Services(store_url, clock=clock) as services:
        ada, bob = client_of(services), client_of(services, "bob")
        old = {ended(ada).id for _ in range(105)} | {(shared := ended(bob)).id}
        bob.graphql(
            "mutation($id: ID!) { setShared(input: {id: $id, shared: true}) { id } }", id=shared.id
        )
        live = ada.start("live")
        clock.pass_days(2)
        young = ended(ada)
        clock.pass_days(6)
        commits = []
        services.journal.after_commit.append(commits.append)
        assert swept(services, RetentionPolicy()) == set()
        assert swept(services) == old
        assert sum(map(bool, commits)) <= 3
        assert [one.id for one in ada.workflows()] == [young.id, live.id]


@pytest.mark.parametrize(
    ("own", "background", "going"),
    [
        (None, 5, "WEBHOOK MEMORY CONTINUATION"),
        (30, 5, "WEBHOOK MEMORY CONTINUATION"),
        (5, 30, "WEBHOOK MEMORY CONTINUATION JOB SWEEP own"),
        (5, "off", "WEBHOOK MEMORY CONTINUATION JOB SWEEP own"),
        (None, "off", ""),
    ],
)
def test_each_purpose_has_its_limit(services, client, clock, own, background, going):
    ids = {}
    for purpose in (None, *Purpose):
        run = services.history.commands.start(ADA, Details(purpose=purpose))
        client.record(run.id, END)
        ids[purpose or "own"] = run.id
    clock.pass_days(10)
    settings = load_settings(retention_days=own, background_retention_days=background)
    assert swept(services, settings.retention) == {ids[name] for name in going.split()}


@pytest.mark.parametrize("days", ["0", "-1", "30d", "nan", "inf", "never"])
def test_a_bad_limit_stops_the_start(days):
    with pytest.raises(BadInput, match=r"BRANCHLINE_RETENTION_DAYS: give a number of days"):
        load_settings(retention_days=days)


def test_age_is_that_of_the_newest_change_on_any_branch(services, client, clock):
    run = ended(client)
    aside = client.fork(run, at_sequence=1)
    clock.pass_days(6)
    client.record(aside, completed("late"))
    clock.pass_days(6)
    assert swept(services) == set()
    clock.pass_days(2)
    assert swept(services) == {run.id}


def test_a_fork_holds_back_its_source_until_it_has_expired_too(services, client, clock):
    source, other = ended(client), ended(client)
    fork = client.fork(source, at_sequence=1, as_new_workflow=True)
    clock.pass_days(8)
    assert swept(services) == {other.id}
    client.record(fork, END)
    assert swept(services) == set()
    client.keep_workflow(fork.workflow_id)
    clock.pass_days(8)
    assert swept(services) == set()
    client.keep_workflow(fork.workflow_id, False)
    assert swept(services) == {source.id, fork.workflow_id}


@pytest.mark.parametrize(
    "save",
    [
        lambda client, run: client.keep_workflow(run),
        lambda client, run: client.record(run, completed("again")),
        lambda client, run: client.fork(run, as_new_workflow=True),
    ],
)
def test_what_commits_as_a_run_is_about_to_expire_saves_it(
    services, client, clock, monkeypatch, save
):
    run, other = ended(client), ended(client)
    clock.pass_days(8)
    commit = services.journal.save_at_ends

    def save_first(*facts):
        monkeypatch.undo()
        save(client, run)
        commit(*facts)

    monkeypatch.setattr(services.journal, "save_at_ends", save_first)
    gone = [one.workflow.id for some in services.deletion.retention.sweep(WEEK) for one in some]
    assert gone == [other.id]
    assert client.workflow(run).id == run.id


def test_a_child_goes_only_with_its_parent_and_a_kept_one_keeps_it(rig):
    rig.client.save_definition({"name": "child", "modules": [module("a")]})
    parent = rig.run({"name": "c", "workflow": "child"}, ASK | {"dependsOn": ["c"]})
    child = rig.client.modules(parent)[0].instances[0].child_workflow_id
    assert rig.client.workflow(child).status == "COMPLETED"
    assert swept(rig.services, AT_ONCE) == set()
    rig.client.cancel(parent)
    rig.client.keep_workflow(child)
    assert swept(rig.services, AT_ONCE) == set()
    rig.client.keep_workflow(child, False)
    assert swept(rig.services, AT_ONCE) == {parent.workflow_id, child}


def test_a_branch_that_a_jump_left_paused_is_not_live_but_any_other_is(rig):
    first = rig.run(module("a"), ASK | {"dependsOn": ["a"]})
    rig.client.cancel(rig.client.jump(first.workflow_id, "a"))
    rig.client.resume(first)
    assert swept(rig.services, AT_ONCE) == set()
    rig.client.pause(first)
    assert swept(rig.services, AT_ONCE) == set()

    left = rig.run(module("a"), ASK | {"dependsOn": ["a"]})
    rig.client.cancel(rig.client.jump(left.workflow_id, "a"))
    rig.client.send(left, "late")
    assert swept(rig.services, AT_ONCE) == {left.workflow_id}


@pytest.mark.parametrize("how", ["jump", "rerun"])
def test_a_paused_branch_is_left_behind_by_a_jump_or_a_rerun_but_not_by_a_fork(rig, how):
    client, runs = rig.client, [rig.run(module("a"), ASK | {"dependsOn": ["a"]}) for _ in range(3)]
    left, paused_again, forked = runs
    for run in runs:
        client.pause(run)
    for run in (left, paused_again):
        client.cancel(client.jump(run.workflow_id, "a") if how == "jump" else client.rerun(run))
    client.resume(paused_again)
    client.pause(paused_again)
    client.cancel(client.fork(forked, make_current=True))
    assert swept(rig.services, AT_ONCE) == {left.workflow_id}


def test_a_generation_stays_with_its_conversation(rig):
    rig.app.handler(name="reply")(lambda messages, gate: "hello")
    rig.restart()
    chat = rig.client.start_conversation()
    rig.client.add_turn(chat, "USER", "hi")
    definition = rig.client.save_definition(agent())
    reply = written(rig.client, rig.client.add_turn(chat, "AGENT", definition=definition))
    assert reply.workflow_id not in swept(rig.services, AT_ONCE)
    assert rig.client.alternative(reply).content == "hello"


def test_an_engine_expires_and_erases_but_not_as_it_starts(new_store, clock, monkeypatch):
    url, settings = new_store("sqlite"), load_settings(retention_days=7)
    with Services(url, clock=clock, engine=Engine(App()), settings=settings) as services:
        ended(client_of(services), "canary")
        clock.pass_days(8)
        [sweeps] = (one for one in services.deletion.followers if one.name == "expiries")
        assert not sweeps.step()
    monkeypatch.setattr(service, "_SECONDS_BETWEEN_SWEEPS", 0.01)
    with Services(url, clock=clock, engine=Engine(App()), settings=settings) as services:
        eventually(lambda: not holding(services.store, url, "canary"))
