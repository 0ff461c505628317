"""Deleting and keeping workflows, through a server and embedded."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import branchline
from branchline import DeletionPreview, completed
from branchline.bootstrap import Services
from tests.support.history import client_of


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


def test_waiting_and_watching_end_when_the_run_is_deleted(client):
    document = {"name": "nap", "modules": [{"name": "nap", "sleep": 3600}]}
    branch = client.branch(client.start(definition=client.save_definition(document)))
    updates = client.watch(branch)
    next(updates)
    with ThreadPoolExecutor() as pool:
        waits = [pool.submit(client.wait, branch, timeout=60), pool.submit(list, updates)]
        client.delete_workflow(branch.workflow_id)
        assert [type(one.exception(60)) for one in waits] == [branchline.NotFound] * 2


@pytest.mark.parametrize(
    ("field", "codes"),
    [
        ('events(branchId: "{branch}")', ["NOT_FOUND"]),
        ('workflowChanged(id: "{workflow}", initial: true)', ["NOT_FOUND"]),
        ('operationChanged(id: "{workflow}")', []),
    ],
)
def test_a_subscription_ends_when_its_run_is_deleted(user, field, codes):
    document = {"name": "d", "modules": [{"name": "q", "ask": {"prompt": "?"}}]}
    definition = user.mutate("saveDefinition", document=document)["id"]
    workflow, branch = user.start(definitionId=definition)
    with user.socket() as socket:
        named = field.format(workflow=workflow, branch=branch)
        socket.subscribe(f"subscription {{ {named} {{ id }} }}")
        socket.next()
        user.mutate("deleteWorkflow", id=workflow)
        errors = []
        while (message := socket.message())["type"] == "next":
            errors += message["payload"].get("errors", [])
    assert (message["type"], [one["extensions"]["code"] for one in errors]) == ("complete", codes)


@pytest.mark.parametrize("purges", [False, True])
@pytest.mark.parametrize("kind", ["workflow", "branch"])
def test_a_page_is_whole_whenever_one_of_its_items_is_deleted(monkeypatch, kind, purges):
    query = """{ workflows { nodes { id status updatedAt kept currentBranch { state }
        branches { nodes { workflow { id } lineage { branchId } modules { name }
        modelTokens { spent } position { moduleName } events { nodes { id } }
        calls { nodes { requestId } } } } } } }"""

    def is_met_at(moment, read):
        with Services("memory://", cache_bytes=0) as services:
            client, reads = client_of(services), itertools.count()
            doomed, other = client.start(), client.start()
            client.record(doomed, completed("m", set={"a": 1}))
            client.fork(doomed, make_current=True)
            deleted = []

            def interrupted(method, *arguments, **options):
                if next(reads) == moment:
                    monkeypatch.undo()
                    deleted.append(getattr(client, f"delete_{kind}")(doomed))
                    if purges:
                        services.deletion.purge()
                return method(*arguments, **options)

            list(client.workflows())
            for name in ("read", "read_last"):
                method = getattr(services.journal, name)
                monkeypatch.setattr(services.journal, name, partial(interrupted, method))
            assert read(client) in ([other.id], [other.id, doomed.id])
            return bool(deleted)

    for read in (
        lambda client: [one["id"] for one in client.graphql(query)["workflows"]["nodes"]],
        lambda client: [one.id for one in client.workflows()],
    ):
        assert next(n for n in itertools.count() if not is_met_at(n, read)) > 2
