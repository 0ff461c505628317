"""Archiving definitions, and deleting and erasing the catalog's entries."""

from branchline import App, completed
from branchline.application.access.sharing import set_shared
from branchline.application.catalog import sharing
from branchline.application.storage import followers
from branchline.domain.ids import IdKind
from tests.support.canaries import holding
from tests.support.catalog import Site, refused
from tests.support.history import ADA
from tests.support.server import eventually

ASK = {"name": "m", "ask": {"prompt": "?"}}


def test_an_archived_definition_starts_nothing_and_its_runs_go_on(site, remote):
    ada, bob = site.ada, site.bob
    tool = ada.tool(remote.url)
    first, second = (ada.define({"name": name, "tool": tool}) for name in "ab")
    ada.share(first)
    run = ada.client.start(definition=second)
    ada.ended(run.id)
    assert refused(ada.mutate, "deleteTool", id=tool) == ("CONFLICT", "id")
    assert refused(bob.client.archive_definition, first) == ("FORBIDDEN", "id")
    assert refused(bob.client.archive_definition, second) == ("NOT_FOUND", "id")

    assert ada.client.archive_definition(second) == ada.client.archive_definition(second) == second
    assert ada.listed("definitions") == bob.listed("definitions") == []
    assert refused(ada.client.definition, "test")[0] == "NOT_FOUND"
    assert refused(ada.client.definition, "test", version=1)[0] == "NOT_FOUND"
    assert refused(bob.client.start, definition=first) == ("NOT_FOUND", "definitionId")
    assert refused(ada.client.fork, run, definition=first) == ("NOT_FOUND", "definitionId")
    assert refused(ada.define, {"name": "m", "workflow": second}, name="parent")[0] == "BAD_INPUT"
    assert ada.read("definition", first, "archived") == {"archived": True}

    ada.mutate("deleteTool", id=tool)
    ada.mutate("deleteService", id=ada.listed("services", "id")[0])
    site.services.deletion.purge()
    assert ada.ended(ada.client.rerun(run).id).status == "COMPLETED"
    assert len(remote.seen) == 1
    failed = ada.ended(ada.client.jump(run, "b").id)
    assert f"Tool {tool}, owned by ada, was deleted." in failed.error["message"]

    ada.define(ASK)
    site.services.store.views.clear()
    assert ada.listed("definitions", "version") == [3]


def test_a_loaded_function_outlasts_the_archiving_of_its_definition():
    app = App()

    @app.workflow
    def answer() -> int:
        return 42

    with Site("memory://", app) as site:
        client = site.ada.client
        client.archive_definition(client.definition("answer"))
        assert client.run(answer) == 42
        assert site.ada.listed("definitions", "version") == [2]


def test_what_unsharing_has_broken_blocks_no_deletion(site, remote):
    ada, bob = site.ada, site.bob
    tool = ada.tool(remote.url, {"model": "m"}, "OPENAI", secret="s3cret", name="Model")
    service = ada.read("tool", tool, "service { id secretId }")["service"]
    ada.share(tool)
    ada.share(service["id"])
    definition = bob.define({"name": "m", "tool": tool})
    bob.share(definition)
    bob.mutate("configureMemory", "__typename", toolId=tool)
    his = bob.create("Tool", serviceId=service["id"], operation={"model": "m"})

    for verb, id in {"deleteTool": tool, "deleteService": service["id"]}.items():
        assert refused(ada.mutate, verb, id=id) == ("CONFLICT", "id")
        assert ada.share(id, False)
        assert ada.mutate(verb, id=id) == id
    ada.mutate("deleteSecret", id=service["secretId"])
    site.services.deletion.purge()

    error = bob.ended(bob.client.start(definition=definition).id).error
    assert error["reason"] == "Tool 'Model', owned by ada, is no longer shared."
    error = bob.ended(bob.mutate("submitJob", toolId=his)["id"]).error
    assert "uses service 'service', which ada no longer shares" in error["reason"]
    assert bob.mutate("deleteTool", id=his) == his
    bob.client.add_turn(bob.client.start_conversation(), "USER", "Hello")
    [job] = eventually(lambda: bob.listed("workflows(purpose: MEMORY, status: ERROR)", "id"))
    assert "is no longer shared" in bob.ended(job).error["reason"]


def test_a_purge_leaves_no_text_of_a_deleted_entry(any_site, store_url, remote):
    ada, text = any_site.ada, {"name": "canary", "description": "canary"}
    secret = ada.create("Secret", value="canary", **text)
    connection = {"baseUrl": "https://canary.example"}
    service = ada.create("Service", type="HTTP", connection=connection, secretId=secret, **text)
    fields = {"serviceId": service, "operation": {"path": "/canary"}, "idempotencyKey": "k", **text}
    tool = ada.create("Tool", **fields)
    ada.mutate("updateTool", id=tool, inputSchema={"title": "canary"})
    definition = ada.define({"name": "m", "tool": tool})
    assert (
        "canary"
        in ada.mutate("setShared", "warnings", id=definition, shared=True, idempotencyKey="s")[
            "warnings"
        ][0]
    )
    ada.client.archive_definition(definition)
    hook = {"url": f"{remote.url}/canary", "events": ["MODULE_COMPLETED"], **text}
    webhook = ada.mutate("createWebhook", "webhook { id }", **hook)["webhook"]["id"]
    ada.client.record(ada.client.start(), completed("m"))
    eventually(lambda: remote.seen)

    doomed = {"Tool": tool, "Service": service, "Secret": secret, "Webhook": webhook}

    def delete():
        return [ada.mutate(f"delete{k}", id=id, idempotencyKey=k) for k, id in doomed.items()]

    assert delete() == list(doomed.values())
    any_site.services.deletion.purge()
    assert holding(any_site.services.store, store_url, "canary") == []
    assert ada.listed("workflows(purpose: WEBHOOK)", "id") == []
    assert delete() == list(doomed.values())
    assert ada.create("Tool", **fields) == tool
    assert ada.listed("tools") == []


def test_a_share_that_races_with_a_deletion_writes_nothing_after_it(site, monkeypatch):
    workflow = site.ada.client.start().id

    def overtaken(*given):
        site.services.deletion.commands.delete(ADA, IdKind.WORKFLOW, workflow)
        return set_shared(*given)

    monkeypatch.setattr(sharing, "set_shared", overtaken)
    assert refused(site.ada.share, workflow) == ("NOT_FOUND", "id")
    assert site.services.journal.read_last([f"share_{workflow}"]) == [None]


def test_a_follower_that_is_behind_a_webhooks_purge_starts_no_notice(monkeypatch):
    monkeypatch.setattr(followers, "_ENTRIES_A_STEP", 1)
    with Site("memory://", engine=False) as site:
        ada, follower = site.ada, site.services.catalog.webhook_follower
        hook = {"name": "canary", "url": "https://hooks.example", "events": ["MODULE_COMPLETED"]}
        webhook = ada.mutate("createWebhook", "webhook { id }", **hook)["webhook"]["id"]
        follower.step()
        ada.client.record(ada.client.start(), completed("m"))
        ada.mutate("deleteWebhook", id=webhook)
        site.services.deletion.purge()
        while follower.step():
            assert holding(site.services.store, "memory://", "canary") == []
