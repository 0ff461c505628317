"""Deleting and erasing recorded workflows and their branches."""

import random
from functools import partial

import pytest
from eventsourcing.persistence import IntegrityError

from branchline import NewEvent
from branchline.application.access.caller import Caller
from branchline.application.storage.transactions import IdempotencyKey
from branchline.bootstrap import Services
from branchline.domain.errors import Conflict, NotFound
from branchline.domain.history.events import Draft, EventType, Trace
from branchline.domain.history.workflow import Details
from branchline.domain.ids import IdKind, kind_among
from tests.support.canaries import holding
from tests.support.history import ADA


def delete(services, thing_id, caller=ADA, **options):
    kind = kind_among([IdKind.WORKFLOW, IdKind.BRANCH], thing_id, "id")
    return services.deletion.commands.delete(caller, kind, thing_id, **options)


def completed(text, number=0):
    return NewEvent("MODULE_COMPLETED", f"{text}{number % 3}", {"_state_mapped": {text: number}})


def recorded(services, text, events=3, key=None):
    commands = services.history.commands
    workflow = commands.start(ADA, Details(text, input={text: text}), key)
    batch = [completed(text, number) for number in range(events)]
    commands.record(ADA, workflow.current_branch_id, batch)
    return workflow.id, workflow.current_branch_id


def listed(services):
    return [one.id for one in services.history.lists.workflows(ADA).items]


def entries(services):
    return services.store.recorder.select_notifications(None, 10**9)


def test_a_purge_leaves_only_tombstones_of_a_workflow(services, store_url):
    kept, kept_branch = recorded(services, "kept", 200)
    workflow, root = recorded(services, "canary", 200, IdempotencyKey("start"))
    fork = services.history.commands.fork(ADA, root, at_sequence=100, reason="canary")
    for number in range(3):
        services.history.commands.record(
            ADA, fork.id, [completed("canary")], key=IdempotencyKey(str(number))
        )
    services.execution.queries.modules(fork)
    assert listed(services) == [workflow, kept]
    before = {entry.originator_id for entry in entries(services)}

    assert delete(services, workflow) == workflow
    assert listed(services) == [kept]
    assert services.history.repository.branches([root, fork.id]) == [None, None]
    assert holding(services.store, store_url, "canary")
    services.deletion.purge()

    assert holding(services.store, store_url, "canary") == []
    left = [one for one in entries(services) if one.originator_id not in (kept, kept_branch)]
    assert {entry.topic for entry in left} == {"stream.deleted/1"}
    assert {entry.originator_id for entry in left} <= before
    assert len(left) == 5  # the workflow, its claim, two branches, and the key that started it
    branch = services.history.queries.branch(ADA, kept_branch)
    assert services.history.queries.state(branch) == {"kept": 199}


@pytest.mark.parametrize("purges", [False, True])
def test_a_retry_with_an_old_key_brings_nothing_back(services, purges):
    commands = services.history.commands
    start = partial(commands.start, ADA, Details("canary"), IdempotencyKey("start"))
    workflow, (_, other) = start(), recorded(services, "other")
    record = partial(
        commands.record, ADA, workflow.current_branch_id, [completed("a")], key=IdempotencyKey("r")
    )
    fork = partial(commands.fork, ADA, other, key=IdempotencyKey("fork"))
    record()
    delete(services, fork().id)
    again = partial(delete, services, workflow.id, key=IdempotencyKey("delete"))
    again()
    if purges:
        services.deletion.purge()
    for retry in (start, record, fork):
        with pytest.raises(NotFound):
            retry()
    assert again() == workflow.id
    assert len(listed(services)) == 1


def test_a_writer_that_read_long_ago_cannot_fill_an_erased_place(services):
    workflow, root = recorded(services, "a")
    [stale] = services.history.repository.branches([root])
    services.history.commands.record(ADA, root, [completed("b")] * 3)
    delete(services, workflow)
    services.deletion.purge()
    draft = Draft(EventType.MODULE_STARTED, None, "canary", {})
    stale.record(draft, root.replace("br_", "evt_"), stale.created_on, Trace())
    with pytest.raises(IntegrityError):
        services.journal.save(stale)


def test_a_reader_that_began_before_the_purge_writes_no_checkpoint(services, store_url):
    workflow, root = recorded(services, "canary", 300)
    history = services.history
    branch = history.queries.branch(ADA, root)
    events = history.lineages.between(branch.origin, 1, 300)
    delete(services, workflow)
    services.deletion.purge()
    history.snapshots.note(branch.origin, events)
    with pytest.raises(NotFound):
        history.queries.state(branch, 150)
    assert holding(services.store, store_url, "canary") == []


def test_a_fork_into_another_workflow_blocks_deletion_unless_it_cascades(services):
    workflow, root = recorded(services, "a")
    fork = services.history.commands.fork(ADA, root, as_new_workflow=True)
    other = fork.origin.workflow_id
    with pytest.raises(Conflict, match=other):
        delete(services, workflow)
    assert services.deletion.commands.preview(ADA, workflow).dependents == [other]
    assert listed(services) == [other, workflow]
    delete(services, workflow, cascade=True)
    assert listed(services) == []


def test_a_fork_that_commits_while_a_deletion_is_decided_stays_whole(services, monkeypatch):
    workflow, root = recorded(services, "a")
    save, forks = services.journal.save_at_ends, []

    def fork_first(*facts):
        if not forks:
            forks.append(services.history.commands.fork(ADA, root, as_new_workflow=True))
        save(*facts)

    monkeypatch.setattr(services.journal, "save_at_ends", fork_first)
    with pytest.raises(Conflict):
        delete(services, workflow)
    assert services.history.queries.state(forks[0]) == {"a": 2}


def test_a_fork_that_was_decided_before_a_deletion_is_refused(services, monkeypatch):
    workflow, root = recorded(services, "a")
    save = services.journal.save

    def delete_first(*facts):
        monkeypatch.undo()
        delete(services, workflow)
        services.deletion.purge()
        return save(*facts)

    monkeypatch.setattr(services.journal, "save", delete_first)
    with pytest.raises(NotFound):
        services.history.commands.fork(ADA, root, as_new_workflow=True)
    assert listed(services) == []


def test_deleting_the_current_branch_goes_back_to_its_parent(services):
    workflow, root = recorded(services, "a")
    fork = partial(services.history.commands.fork, ADA, make_current=True)
    first = fork(root, inject=[completed("b")])
    second = fork(first.id)
    fork(root, make_current=False)
    with pytest.raises(Conflict, match=second.id):
        delete(services, first.id)
    delete(services, first.id, cascade=True)
    services.deletion.purge()
    found = services.history.queries.workflow(ADA, workflow)
    assert found.current_branch_id == root
    assert services.history.lists.branches(found).count() == 2


def test_the_last_branch_takes_its_workflow_only_with_cascade(services):
    workflow, root = recorded(services, "a")
    with pytest.raises(Conflict, match=workflow):
        delete(services, root)
    delete(services, root, cascade=True)
    assert listed(services) == []


def test_another_users_thing_is_not_found_even_if_shared(services):
    workflow, root = recorded(services, "a")
    services.catalog.sharing.set(ADA, workflow, True)
    for thing_id in (workflow, root):
        with pytest.raises(NotFound):
            delete(services, thing_id, Caller("bob"))
    assert listed(services) == [workflow]


def test_another_process_that_is_behind_follows_an_erased_log(durable_url):
    with Services(durable_url) as one, Services(durable_url) as other:
        workflow, root = recorded(one, "a")
        assert other.history.queries.state(other.history.queries.branch(ADA, root)) == {"a": 2}
        delete(one, workflow)
        with pytest.raises(NotFound):
            other.history.queries.branch(ADA, root)
        one.deletion.purge()
    with Services(durable_url) as fresh:
        fresh.store.views.clear()
        for view in fresh.views:
            view.catch_up()
        assert listed(fresh) == []


def test_sqlite_keeps_no_old_copy_of_a_row_that_it_once_moved(new_store):
    url, chance = new_store("sqlite"), random.Random(1)
    with Services(url) as services:
        runs = [recorded(services, f"canary{n % 10}x", 0) for n in range(40)]
        for _ in range(40):
            branches = services.history.repository.known_branches([root for _, root in runs])
            for number, branch in enumerate(branches):
                data = {f"canary{number % 10}x": "y" * chance.randrange(200)}
                draft = Draft(EventType.MODULE_STARTED, None, "m", data)
                branch.record(draft, branch.id.replace("br_", "evt_"), branch.created_on, Trace())
            services.journal.save(*branches)
        for group in range(9):
            for workflow, _ in runs[group::10]:
                delete(services, workflow)
            services.deletion.purge()
            assert holding(services.store, url, f"canary{group}x") == []
        assert holding(services.store, url, "canary9x")
