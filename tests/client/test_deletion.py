"""Deleting and keeping workflows, through a server and embedded."""

import pytest

import branchline
from branchline import DeletionPreview, completed


@pytest.fixture(params=["server", "embedded"])
def client(request):
    if request.param == "embedded":
        opened = branchline.connect("memory://", user="ada", app=branchline.App())
    else:
        server = request.getfixturevalue("server")
        opened = branchline.connect(server.url, token=server.user().token)
    with opened:
        yield opened


def test_a_workflow_goes_with_its_dependents_only_when_asked(client):
    run, other = client.start("a"), client.start("b")
    client.record(run, completed("one"), completed("two"))
    fork = client.fork(run, as_new_workflow=True, inject=[completed("three")])
    assert client.preview_deletion(run) == DeletionPreview(2, 2, 0, 3, [fork.workflow_id], 1)
    with pytest.raises(branchline.Conflict, match=fork.workflow_id):
        client.delete_workflow(run)
    for _ in range(2):
        assert client.delete_workflow(run, cascade=True, idempotency_key="k") == run.id
    assert list(client.workflows()) == [other]
    for use in (client.workflow, client.delete_workflow, client.preview_deletion):
        with pytest.raises(branchline.NotFound):
            use(run)


def test_a_workflow_stands_for_its_current_branch(client):
    run = client.start("a")
    fork = client.fork(run, make_current=True)
    assert client.delete_branch(run) == fork.id
    assert [one.id for one in client.branches(run)] == [run.current_branch_id]
    with pytest.raises(branchline.BadInput):
        client.delete_workflow(run.current_branch_id)


def test_the_keep_mark_is_set_and_taken_off_and_does_not_stop_a_deletion(client):
    run = client.start("a")
    assert not run.kept
    assert client.keep_workflow(run).kept
    assert [one.kept for one in client.workflows()] == [True]
    assert not client.keep_workflow(run, False).kept
    client.keep_workflow(run)
    client.delete_workflow(run)
    with pytest.raises(branchline.NotFound):
        client.keep_workflow(run)
