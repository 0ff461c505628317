"""Erasing a whole user."""

from itertools import islice

import pytest

from branchline import App, completed
from branchline.application.access.caller import Caller
from branchline.application.catalog.validation import EntryFields
from branchline.application.deletion.users import UserErasure
from branchline.application.storage.keys import Shelf, digest, under
from branchline.domain.catalog.entries import Tool
from branchline.domain.history.events import Trace
from tests.support.canaries import holding
from tests.support.catalog import Site, refused
from tests.support.server import eventually

ASK = {"name": "m", "ask": {"prompt": "canary"}}
ECHO = {"name": "m", "forEach": [], "modules": [{"name": "inner", "ask": {"prompt": "canary"}}]}
NOTHING = [0, 0, 0, 0]


def counts(site, user="ada"):
    return list(site.services.deletion.users.preview(Caller("root", frozenset({"admin"})), user))


def test_nothing_that_a_user_wrote_is_left_and_they_can_start_afresh(any_site, store_url, remote):
    site, ada, bob, text = any_site, any_site.ada, any_site.bob, {"name": "canary"}
    tool = ada.tool(f"{remote.url}/canary", secret="canary", **text)
    ada.ended(ada.mutate("submitJob", toolId=tool, input={"canary": 1}, idempotencyKey="j")["id"])
    ada.mutate("deleteTool", id=ada.tool(remote.url, **text))
    ada.mutate("archiveTemplate", id=ada.create("ToolTemplate", type="HTTP", **text))
    ada.mutate("createWebhook", "__typename", url=remote.url, events=["STEP_STARTED"], **text)
    model = ada.tool(remote.url, {"model": "canary"}, "OPENAI")
    ada.client.add_turn(ada.client.start_conversation(title="canary"), "USER", "canary")
    eventually(lambda: ada.listed("workflows(purpose: MEMORY, status: COMPLETED)", "id"))
    ada.mutate("configureMemory", "__typename", toolId=model)
    ada.mutate("createEntity", **text, idempotencyKey="e")
    ada.client.archive_definition(ada.define(ASK, **text))
    ada.share(definition := ada.define(ASK, **text))
    ada.client.fork(ada.client.start(definition=definition), as_new_workflow=True)
    ada.client.record(ada.client.start(title="canary", idempotency_key="w"), completed("canary"))
    bob.share(his := bob.create("ToolTemplate", type="HTTP"))
    copier = Caller("ada", trace=Trace(None, "canary"))
    fields = EntryFields(
        name="t", template_id=his, service_id=ada.read("tool", tool, "serviceId")["serviceId"]
    )
    site.services.catalog.commands.save(copier, Tool, None, fields)
    bob.client.record(kept := bob.client.start(title="kept"), completed("m"))
    assert counts(site) == [5, 1, 4, 9]

    assert site.root.client.erase_user("ada") == "ada"
    assert counts(site) == NOTHING
    for field in ("tools", "secrets", "services", "definitions", "webhooks", "entities"):
        assert ada.listed(field) == []
    site.services.deletion.purge()
    store = site.services.store
    assert holding(store, store_url, "canary") == []
    ranges = [under(Shelf.SEALED_VALUES), under(Shelf.METRIC_VALUES + digest("ada"))]
    assert store.shelf.scan(ranges) == [[], []]
    assert ada.listed("auditTrail", "action") == ["USER_ERASED", "TEMPLATE_COPIED"]
    assert bob.listed("workflows", "id") == [kept.id]
    assert refused(ada.client.start, title="canary", idempotency_key="w")[0] == "NOT_FOUND"

    afresh = ada.client.start(definition=ada.define(ASK, **text))
    ada.mutate("createEntity", name="new")
    site.services.deletion.purge()
    store.views.clear()
    assert ada.listed("entities") == ["new"]
    assert ada.listed("workflows", "id") == [afresh.id]
    assert ada.listed("definitions") == ["canary"]
    assert list(site.services.verifying(Quiet()).problems()) == []


def test_an_unlisted_definition_is_made_again_under_a_new_id(site):
    definitions, document = site.services.execution.definitions, {"name": "job", "modules": [ASK]}
    before = definitions.unlisted("ada", document)
    site.root.client.erase_user("ada")
    after = definitions.unlisted("ada", document)
    assert before != after == definitions.unlisted("ada", document)
    assert site.ada.client.start(definition=after)


@pytest.mark.parametrize("restarts", [False, True])
def test_other_users_runs_keep_their_events_and_hold_nothing_back(durable_url, remote, restarts):
    with Site(durable_url) as site, Site(durable_url, engine=False) as admins:
        ada, bob = site.ada, site.bob
        tool = ada.tool(remote.url)
        service = ada.read("tool", tool, "serviceId")["serviceId"]
        asking, echo = ada.define(ASK), ada.define(ECHO, name="echo")
        for id in (tool, service, asking, echo):
            ada.share(id)
        calling, his = (
            bob.define({"name": "m", "tool": tool}),
            bob.create("Tool", serviceId=service),
        )
        waiting, done = (bob.client.start(definition=one) for one in (asking, echo))
        bob.client.wait(waiting)
        bob.ended(done.id)
        chat = bob.client.start_conversation()
        bob.client.add_turn(chat, "USER", "hi")
        reply = bob.client.add_turn(chat, "AGENT", definition=echo)
        eventually(lambda: bob.client.alternative(reply).content)

        admins.root.client.erase_user("ada")
        admins.services.deletion.purge()
        if restarts:
            site.restart()
        bob, client = site.bob, site.bob.client

        assert bob.ended(waiting.id).error["type"] == "Cancelled"
        assert bob.ended(done.id).status == "COMPLETED"
        assert [one.type for one in client.events(done)][-1] == "WORKFLOW_COMPLETED"
        assert (client.state(done), bool(client.diff(done, waiting))) == ({}, True)
        assert bob.read("branch", done.current_branch_id, "definition { id }") == {
            "definition": None
        }
        assert bob.read("definition", echo) is None
        assert client.alternative(reply).content
        assert client.working_memory(chat)
        needing = [
            refused(client.start, definition=echo),
            refused(client.modules, done),
            refused(client.jump, done, "m"),
            refused(client.fork, done, definition=calling),
            refused(client.rerun, done),
            refused(client.retry, done, "m"),
            refused(client.regenerate, reply),
            refused(bob.mutate, "updateTool", id=his, name="x"),
        ]
        assert [code for code, _ in needing] == ["NOT_FOUND"] * len(needing)
        assert "There is no tool" in bob.ended(client.start(definition=calling).id).error["reason"]
        error = bob.ended(bob.mutate("submitJob", toolId=his)["id"]).error
        assert "a service that has been erased" in error["reason"]
        assert bob.mutate("deleteTool", id=his) == his
        assert list(site.services.verifying(Quiet()).problems()) == []


def test_a_run_that_an_erasure_missed_is_failed_by_the_engine(durable_url, monkeypatch):
    with Site(durable_url, engine=False) as site:
        site.ada.share(definition := site.ada.define(ASK))
        run = site.bob.client.start(definition=definition)
        monkeypatch.setattr(UserErasure, "_end_runs", lambda *_: iter(()))
        site.root.client.erase_user("ada")
    with Site(durable_url) as site:
        assert "has been erased" in site.bob.ended(run.id).error["message"]


@pytest.mark.parametrize("steps", range(6))
def test_an_erasure_that_is_cut_short_is_finished_by_a_purge(monkeypatch, steps):
    with Site("memory://", engine=False) as site:
        ada, whole = site.ada, UserErasure.carry_out
        ada.create("Secret", value="v", name="canary")
        ada.client.start(definition=ada.define(ASK))
        ada.client.start_conversation(title="canary")
        ada.mutate("createEntity", name="canary")
        for _ in range(110):
            ada.client.start(title="canary")
        assert counts(site) == [111, 1, 1, 1]
        with monkeypatch.context() as patch:
            patch.setattr(UserErasure, "carry_out", lambda *given: islice(whole(*given), steps))
            site.root.client.erase_user("ada")
        site.services.deletion.purge()
        assert counts(site) == NOTHING
        assert holding(site.services.store, "memory://", "canary") == []


def test_only_tombstones_stay_and_they_stop_whoever_still_has_the_order():
    with Site("memory://", engine=False) as site:
        services = site.services
        site.ada.define(ASK)
        site.ada.mutate("createEntity", name="old")
        site.root.client.erase_user("ada")
        [order] = services.journal.read_last([next(services.deletion.traces.orders())[1].decode()])
        services.deletion.purge()
        entries = services.store.recorder.select_notifications(None, 1000)
        assert {one.topic for one in entries} == {"stream.deleted/1", "access.audited/1"}
        site.ada.mutate("createEntity", name="new")
        list(services.deletion.users.carry_out(order))
        assert site.ada.listed("entities") == ["new"]


def test_a_repeat_takes_nothing_that_was_made_since(site):
    site.root.client.erase_user("ada", idempotency_key="k")
    made = site.ada.client.start()
    for _ in range(2):
        assert site.root.client.erase_user("ada", idempotency_key="k") == "ada"
        site.services.deletion.purge()
    assert site.ada.listed("workflows", "id") == [made.id]
    assert refused(site.root.client.erase_user, "") == ("BAD_INPUT", "userId")
    assert refused(site.bob.mutate, "eraseUser", userId="ada")[0] == "FORBIDDEN"


class Quiet:
    def stage(self, *_):
        pass

    advance = stage


def test_a_store_that_cannot_erase_hides_the_user_and_drops_their_secrets_and_schedules():
    app = App()

    @app.workflow(schedule="0 0 1 1 *")
    def yearly() -> None:
        pass

    with Site("memory://", app, user="ada") as site:
        store, ranges = site.services.store, [under(Shelf.SEALED_VALUES), under(Shelf.SCHEDULES)]
        store.eraser = None
        site.ada.create("Secret", value="v")
        site.ada.client.start()
        eventually(lambda: all(store.shelf.scan(ranges)))
        site.root.client.erase_user("ada")
        assert (counts(site), store.shelf.scan(ranges)) == (NOTHING, [[], []])
