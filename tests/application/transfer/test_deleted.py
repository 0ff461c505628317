"""Exports of workflows that have outlived something, and imports of what was deleted."""

import io

import pytest

from branchline import completed
from branchline.domain.errors import Conflict
from branchline.domain.ids import IdKind
from tests.application.transfer.conftest import Transfers
from tests.support.catalog import Site
from tests.support.history import ADA, client_of


@pytest.mark.parametrize("erases", [False, True])
def test_a_workflow_moves_without_its_first_branch(any_transfers, transfers, erases):
    client = client_of(transfers.services)
    client.record(run := client.start(), completed("canary"))
    first = client.branch(run)
    second = client.fork(run, at_sequence=0, make_current=True)
    client.record(second, completed("kept"))
    third = client.fork(second, make_current=True, reason="canary")
    for branch in (third, first):
        client.delete_branch(branch)
    client.keep_workflow(run)
    if erases:
        transfers.services.deletion.purge()
    export = transfers.dump(run.id)
    assert (b"canary" in export, b'"kept":true' in export) == (False, True)
    assert any_transfers.load(export).workflows[0].branch_id == second.id
    assert any_transfers.dump(run.id) == export
    assert not any(one.load(export).changed for one in (transfers, any_transfers))


def test_a_run_moves_without_its_source_or_its_child():
    with Site("memory://") as home, Site("memory://") as away:
        ada, source, target = home.ada, Transfers(home.services), Transfers(away.services)
        ada.define({"name": "nap", "sleep": 0}, name="child")
        run = ada.client.start(definition=ada.define({"name": "call", "workflow": "child"}))
        ada.ended(run.id)
        first = ada.client.branch(run)
        ada.client.fork(run, at_sequence=0, make_current=True, rerun="CHANGED")
        ada.ended(run.id)
        ada.client.delete_branch(first)
        [_, child_id] = source.services.exporting.scope([run.id], None).branches
        target.load(export := source.dump(run.id))
        assert target.dump(run.id) == export

        ada.client.delete_workflow(child_id)
        with Site("memory://") as third:
            (last := Transfers(third.services)).load(export := source.dump(run.id))
            assert last.dump(run.id) == export
            assert third.ada.ended(third.ada.client.rerun(run.id).workflow_id).error is None


@pytest.mark.parametrize("purged", [False, True])
def test_a_workflow_that_was_deleted_here_is_refused(any_transfers, purged):
    client = client_of(any_transfers.services)
    gone, other = client.start(), client.start()
    export = any_transfers.dump(other.id, gone.id)
    client.delete_workflow(gone)
    if purged:
        any_transfers.services.deletion.purge()
    position = any_transfers.position
    with pytest.raises(Conflict, match=f"{gone.id} was deleted in this store.*Nothing was imp"):
        any_transfers.load(export)
    assert any_transfers.position == position


def test_a_deleted_id_cannot_be_anothers_branch(transfers, new_transfers):
    client, target = client_of(transfers.services), new_transfers()
    gone = client.fork(run := client.start(), make_current=True)
    client.delete_branch(gone)
    grace = client_of(target.services, "grace")
    theirs = grace.branch(grace.start()).id
    with pytest.raises(Conflict, match="belongs to another user"):
        target.load(transfers.dump(run.id).replace(gone.id.encode(), theirs.encode()))


def test_a_fork_is_not_imported_onto_a_parent_deleted_meanwhile(
    any_transfers, transfers, monkeypatch
):
    client = client_of(transfers.services)
    client.record(run := client.start(), completed("m"))
    any_transfers.load(transfers.dump(run.id))
    fork = client.fork(run, as_new_workflow=True)

    def stage(name, total=None):
        if name == "Storing":
            any_transfers.services.deletion.commands.delete(ADA, IdKind.WORKFLOW, run.id)

    monkeypatch.setattr(any_transfers.reporter, "stage", stage)
    with pytest.raises(Conflict, match="during the import"):
        any_transfers.load(transfers.dump(fork.workflow_id))
    assert any_transfers.workflow(fork.workflow_id) is None


def test_a_purge_during_an_export_fails_it(transfers):
    client, exporting = client_of(transfers.services), transfers.services.exporting
    scope = exporting.scope([(run := client.start()).id], None)
    client.delete_workflow(run)
    transfers.services.deletion.purge()
    with pytest.raises(Conflict, match="deleted during the export"):
        exporting.write(scope, io.BytesIO(), transfers.reporter)
