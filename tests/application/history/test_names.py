"""Names beside other writers, and through deletion, export and upkeep."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from branchline import Conflict, NewEvent, NotFound, completed, connect
from branchline.application.deletion.retention import RetentionPolicy
from branchline.application.storage.keys import Table, under
from branchline.bootstrap import Services
from branchline.cli import main
from branchline.domain.history.names import NAMING_PREFIX, BranchNamed
from branchline.stores import open_store
from tests.support.canaries import holding
from tests.support.history import CountingStore, client_of
from tests.support.stores import command

TAKING = {
    "rename": lambda client, branch: client.rename_branch(branch, "x"),
    "fork": lambda client, branch: client.fork(branch, name="x"),
    "jump": lambda client, branch: client.jump(
        branch.workflow_id, "a", inject=[completed("a")], name="x"
    ),
}


def two_branches(client, **options):
    run = client.start(**options)
    client.record(run, completed("a"))
    return run, client.fork(run), client.fork(run)


def overtaken(services, monkeypatch, other):
    """A client whose next commit is decided before `other` runs in another process."""
    save = services.journal.save

    def save_late(*facts):
        monkeypatch.undo()
        other()
        return save(*facts)

    monkeypatch.setattr(services.journal, "save", save_late)
    return client_of(services)


@pytest.mark.parametrize("winner", TAKING)
@pytest.mark.parametrize("loser", TAKING)
def test_of_two_who_race_for_a_name_one_gets_it(winner, loser, monkeypatch):
    store = open_store("memory://")
    first = client_of(Services(store))
    run, one, other = two_branches(first)
    late = overtaken(Services(store), monkeypatch, lambda: TAKING[winner](first, one))
    with pytest.raises(Conflict, match="already named"):
        TAKING[loser](late, other)
    assert [branch.name for branch in first.branches(run)].count("x") == 1


def test_two_who_label_at_once_lose_nothing(monkeypatch):
    store = open_store("memory://")
    first = client_of(Services(store))
    run = first.start()
    late = overtaken(Services(store), monkeypatch, lambda: first.update_workflow(run, title="T"))
    both = late.update_workflow(run, add_labels=["a"])
    assert (both.title, both.labels) == ("T", ("a",))


@pytest.mark.parametrize("whole", [False, True])
def test_what_was_decided_before_a_purge_leaves_no_trace(services, store_url, monkeypatch, whole):
    other = Services(services.store)
    first = client_of(other)
    run, branch, _ = two_branches(first)

    def delete():
        first.delete_workflow(run) if whole else first.delete_branch(branch)
        other.deletion.purge()

    late = overtaken(services, monkeypatch, delete)
    with pytest.raises(NotFound):
        late.update_workflow(run, title="canary") if whole else late.rename_branch(branch, "canary")
    assert holding(services.store, store_url, "canary") == []


def test_a_purge_erases_every_name_of_a_branch_and_spares_the_next_holder(services, store_url):
    client = client_of(services)
    run, doomed, heir = two_branches(client, labels=["stays"])
    for name in ("canary one", "canary two", "passed on"):
        client.rename_branch(doomed, name, idempotency_key=name)
    client.delete_branch("passed on")
    client.rename_branch(heir, "passed on")
    assert holding(services.store, store_url, "canary")
    services.deletion.purge()
    assert holding(services.store, store_url, "canary") == []
    assert client.branch("passed on").id == heir.id
    client.delete_workflow(run)
    services.deletion.purge()
    tables = (Table.NAME_ROWS, Table.BRANCHES_BY_NAME, Table.LABEL_ORDER, Table.TRACES)
    assert services.store.views.scan([under(one.value) for one in tables]) == [[]] * 4
    entries = services.journal.entries(1, services.journal.position(), 100)
    assert {entry.topic for entry in entries} == {"stream.deleted/1"}


def test_naming_does_not_put_off_expiry():
    now = [datetime(2030, 1, 1, tzinfo=UTC)]
    services = Services("memory://", clock=lambda: now[0])
    client = client_of(services)
    run = client.start()
    client.record(run, NewEvent("WORKFLOW_COMPLETED"))
    now[0] += timedelta(days=2)
    client.update_workflow(run, title="T", add_labels=["a"])
    client.rename_branch(run, "x")
    list(services.deletion.retention.sweep(RetentionPolicy(own=timedelta(days=1))))
    assert list(client.workflows()) == []


def test_a_name_or_a_label_among_many_runs_is_found_in_few_rows():
    client = client_of(Services(store := CountingStore()))
    for number in range(300):
        run = client.start(labels=["all", f"case {number}"])
        client.fork(run, name="baseline")
    assert len(list(client.workflows(label="all"))) == 300
    client.branch(f"{run.id}/baseline")
    store.rows_read = 0
    assert [one.id for one in client.workflows(label="case 299")] == [run.id]
    assert client.branch(f"{run.id}/baseline").workflow_id == run.id
    client.fork(run, name="variant")
    assert store.rows_read < 40


def everything(url):
    with connect(url) as client:
        return [(run, list(client.branches(run))) for run in client.workflows(label="now")]


def test_export_copy_and_rebuild_carry_what_things_are_called(new_store, tmp_path):
    source, imported, copied = (new_store("sqlite") for _ in range(3))
    file = tmp_path / "export.jsonl"
    with connect(source) as client:
        run, one, other = two_branches(client, title="Old", labels=["once"])
        client.update_workflow(run, title="New", add_labels=["now"], remove_labels=["once"])
        client.rename_branch(client.rename_branch(one, "before"), "x")
        client.delete_branch(client.fork(run, name="canary"))
    assert command(source, "export", run.id, "-o", str(file))[0] == 0
    assert json.loads(file.read_text().splitlines()[0])["version"] == 2
    expected = everything(source)
    assert [command(url, "import", str(file))[0] for url in (imported, imported, source)] == [0] * 3
    assert CliRunner().invoke(main, ["copy", source, copied]).exit_code == 0
    assert holding(None, copied, "canary") == []
    for url in (source, imported, copied):
        assert [command(url, one)[0] for one in ("verify", "rebuild")] == [0, 0]
        assert everything(url) == expected != []

    with connect(source) as client, connect(imported) as there:
        client.rename_branch(other, "y")
        there.rename_branch(one, "y")
        command(source, "export", run.id, "-o", str(file))
        code, output = command(imported, "import", str(file))
        assert (code, f"{other.id} has no name here" in output) == (0, True)
        assert [branch.name for branch in there.branches(run)] == [None, "y", None]
    file.write_text(file.read_text().replace('"name":"y"', '"name":"x"'))
    code, output = command(new_store("sqlite"), "import", str(file))
    assert (code, "has the same name" in output) == (1, True)


def test_verify_finds_a_name_that_is_given_twice(new_store):
    with Services(url := new_store("sqlite")) as services:
        _, one, other = two_branches(client := client_of(services))
        client.rename_branch(one, "x")
        services.journal.save(BranchNamed(NAMING_PREFIX + other.id, 1, other.created_at, "x"))
    code, output = command(url, "verify")
    assert (code, "has the same name, 'x'" in output) == (1, True)


def test_a_name_comes_with_the_read_of_its_branch(monkeypatch):
    with Services("memory://") as services:
        client, reads, read_last = client_of(services), [], services.store.read_last
        branch = client.rename_branch(run := client.start("Run"), "first")
        monkeypatch.setattr(services.store, "read_last", lambda s: reads.append(s) or read_last(s))

        def name_and_reads(reference):
            reads.clear()
            return client.branch(reference).name, len(reads)

        client.branch(run)
        assert name_and_reads(branch) == name_and_reads(run) == ("first", 1)
        for name in ("second", None):
            client.rename_branch(branch, name)
            assert name_and_reads(run) == name_and_reads(run) == (name, 1)
        reads.clear()
        found = client.graphql("query($id: ID!) { branch(id: $id) { name } }", id=branch.id)
        assert (found, len(reads)) == ({"branch": {"name": None}}, 1)
