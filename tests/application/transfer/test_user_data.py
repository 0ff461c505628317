"""A user's catalog, chats and memory in a file: used stores, deletion, and bad lines."""

import io
import json

import pytest

from branchline import completed
from branchline.application.access.caller import Caller
from branchline.domain.errors import BranchlineError, Conflict
from tests.application.transfer.conftest import Transfers
from tests.support.catalog import Site
from tests.support.chat import path, talk
from tests.support.handlers import app
from tests.support.memory import settle
from tests.support.moving import picture, remember
from tests.support.stores import offer_plugin

NOWHERE = "00000000-0000-7000-8000-000000000000"
URL = "http://127.0.0.1:9"
ADMIN = Caller("root", frozenset({"admin"}))


def dump(site, user="ada"):
    exporting, file = site.services.exporting, io.BytesIO()
    exporting.write(exporting.scope_of_user(user), file, Transfers(site.services).reporter)
    return file.getvalue()


def load(site, export, user="ada"):
    """Returns what it says."""
    transfers = Transfers(site.services)
    transfers.load(export, user)
    return transfers.messages.getvalue()


def is_unchanged_by(site, export):
    return not Transfers(site.services).load(export).changed


@pytest.fixture
def home():
    with Site("memory://", app) as site:
        yield site


@pytest.fixture
def away():
    with Site("memory://", app) as site:
        yield site


@pytest.fixture
def hiding(monkeypatch, tmp_path):
    """On a store that cannot erase."""
    offer_plugin(monkeypatch)
    with Site(f"jsonl://{tmp_path}/log", app) as site:
        yield site


@pytest.fixture(scope="module")
def full():
    with Site("memory://", app) as site:
        remember(site, site.ada)
        site.ada.tool(URL, secret="s")
        site.ada.mutate("createWebhook", "signingKey", name="h", url=URL, events=["STEP_STARTED"])
        return dump(site)


def test_a_used_store_gains_new_turns_and_one_entity_for_each_name(home, away):
    talk(away.ada.client, away.ada.client.start_conversation(), "We met Grace Hopper.")
    settle(away)
    talk(home.ada.client, chat := home.ada.client.start_conversation(), "I like Grace Hopper.")
    settle(home)
    load(away, early := dump(home))
    talk(home.ada.client, chat, "And then?")
    settle(home)
    load(away, late := dump(home))
    settle(away)
    assert path(away.ada.client, chat) == ["I like Grace Hopper.", "And then?"]
    assert away.ada.listed("entities", "mentionCount") == [2]
    assert len(away.ada.listed("workflows(purpose: MEMORY)", "id")) == 1
    assert is_unchanged_by(away, early)
    assert is_unchanged_by(away, late)

    for site in (home, away):
        talk(site.ada.client, chat, "Apart.")
    with pytest.raises(Conflict, match=f"{chat.id} .* differs from the file at alt_"):
        load(away, dump(home))


@pytest.mark.parametrize("how", ["unpurged", "purged", "hidden"])
def test_nothing_deleted_is_exported(request, tmp_path, away, how):
    home = request.getfixturevalue("hiding" if how == "hidden" else "home")
    ada, client = home.ada, home.ada.client
    ada.mutate("configureMemory", "__typename", enrichmentThreshold=1)
    talk(client, gone := client.start_conversation("canary"), "Canary Wharf hosts Grace Hopper.")
    settle(home)
    talk(client, client.start_conversation(), "We met Grace Hopper.")
    settle(home)
    ada.client.delete_entity(ada.mutate("createEntity", name="Canary")["id"])
    ada.mutate("deleteSecret", "", id=ada.create("Secret", name="canary", value="v"))
    client.record(run := client.start(), completed("canary"))
    client.delete_workflow(run)
    ada.mutate("deleteConversation", "", id=gone.id)
    if how == "purged":
        home.services.deletion.purge()
    settle(home)
    export = dump(home)
    assert how != "hidden" or b"canary".hex() in (tmp_path / "log").read_text()
    assert b"canary" not in export.lower()
    load(away, export)
    assert picture(away.ada) == picture(ada)
    assert is_unchanged_by(home, export)


def test_what_was_deleted_here_does_not_come_back(home):
    ada = home.ada
    entity, secret = ada.mutate("createEntity", name="Oslo")["id"], ada.create("Secret", value="v")
    chat = ada.client.start_conversation()
    export = dump(home)
    ada.client.delete_entity(entity)
    ada.mutate("deleteSecret", "", id=secret)
    assert load(home, export).count("deleted in this store") == 2
    assert (ada.listed("entities"), ada.listed("secrets")) == ([], [])
    ada.mutate("deleteConversation", "", id=chat.id)
    with pytest.raises(Conflict, match=f"{chat.id} was deleted in this store"):
        load(home, export)


def test_others_tools_and_services_are_named_at_both_ends_and_left_out(home, away):
    bob, ada = home.bob, home.ada
    bob.share(theirs := bob.tool(URL))
    bob.share(service := bob.create("Service", type="HTTP", connection={"baseUrl": URL}))
    ada.create("Tool", serviceId=service)
    ada.define({"name": "call", "tool": theirs})
    warned = " ".join(home.services.exporting.scope_of_user("ada").warnings)
    said = load(away, export := dump(home))
    assert all(one in text for one in (theirs, service) for text in (warned, said))
    assert away.ada.listed("tools") == []

    load(away, dump(home, "bob"), "bob")
    assert service in load(away, export)
    away.bob.share(service)
    assert service not in load(away, export)
    assert away.ada.listed("tools") == ["tool"]


def test_a_run_takes_along_the_children_that_it_has_yet_to_start(home, away, remote):
    ada, source = home.ada, Transfers(home.services)
    leaf = ada.define({"name": "call", "tool": ada.tool(remote.url)}, name="leaf")
    ada.define({"name": "stale", "sleep": 0}, name="child")
    ada.define({"name": "call", "workflow": leaf}, name="child")
    run = ada.client.start(
        definition=ada.define({"name": "call", "workflow": "child"}), paused=True
    )
    export = source.dump(run.id)
    assert b"stale" not in export
    with pytest.raises(BranchlineError, match="No branch of the file runs definition"):
        load(away, export.replace(b'"workflow":"child"', b'"workflow":"other"'))
    assert "as a child" not in load(away, export)
    away.ada.client.resume(run)
    assert (away.ada.ended(run.id).error, len(remote.seen)) == (None, 1)


def test_anothers_child_is_named_at_both_ends_and_left_out(home, away):
    theirs = home.bob.define({"name": "bobs-own", "sleep": 0}, name="child")
    home.bob.mutate("setShared", "shared", id=theirs, shared=True)
    parent = home.ada.define({"name": "call", "workflow": theirs})
    run, source = home.ada.client.start(definition=parent, paused=True), Transfers(home.services)
    [warning] = home.services.exporting.scope([run.id], None).warnings
    assert f"runs '{theirs}' as a child" in warning
    assert b"bobs-own" not in (export := source.dump(run.id))
    assert warning in load(away, export)


def test_archived_definitions_stay_so_and_anothers_is_in_no_list(home, away):
    module = {"name": "ask", "ask": {"prompt": "Well?"}}
    home.bob.share(theirs := home.bob.define(module))
    home.ada.define(module)
    home.ada.mutate("archiveDefinition", "", id=home.ada.define(module, name="old"))
    run = home.ada.client.start(definition=theirs)
    load(away, dump(home))
    assert away.ada.listed("definitions", "id") == home.ada.listed("definitions(owned: true)", "id")
    assert away.ada.listed("definitions") == ["test"]
    assert away.ada.client.workflow(run.id).id == run.id


def test_a_run_of_an_erased_users_definition_still_moves(home, away):
    home.bob.share(
        theirs := home.bob.define({"name": "ask", "ask": {"prompt": "canary"}}, name="canary")
    )
    run = home.ada.client.start(definition=theirs)
    home.services.deletion.users.erase(ADMIN, "bob")
    assert theirs in load(away, export := dump(home))
    assert list(away.ada.client.events(run)) == list(home.ada.client.events(run))
    assert dump(away) == export


def test_a_file_cannot_take_or_use_anothers_private_things(home, away):
    secret = away.bob.create("Secret", value="v")
    chat = away.bob.client.start_conversation()
    [private] = talk(away.bob.client, chat, "private")
    assert path(away.bob.client, chat) == ["private"]
    own_secret = home.ada.create("Secret", value="v")
    home.ada.create("Service", type="HTTP", connection={"baseUrl": URL}, secretId=own_secret)
    [said] = talk(home.ada.client, own := home.ada.client.start_conversation(), "mine")
    text = dump(home).decode()
    for old, new, problem in (
        (own_secret, secret, "belongs to another user"),
        (f'"secret_id":"{own_secret}', f'"secret_id":"{secret}', "There is no secret"),
        (own.id, chat.id, "belongs to another user"),
    ):
        with pytest.raises(BranchlineError, match=problem):
            load(away, text.replace(old, new).encode())
    load(away, text.replace(said.id, private.id).encode())
    assert (path(away.ada.client, own), path(away.bob.client, chat)) == (["mine"], ["private"])


def test_a_file_cannot_plant_the_definition_of_anothers_job(home, away):
    tool = away.bob.tool(URL)
    load(home, dump(away, "bob"), "bob")
    job = home.bob.mutate("submitJob", toolId=tool)["id"]
    [line] = [json.loads(one) for one in dump(home, "bob").splitlines() if b'"document"' in one]
    line["document"]["modules"] = [{"name": "call", "ask": {"prompt": "planted"}}]
    header, user = {"format": "branchline-export", "version": 2}, {"record": "user", "user_id": "x"}
    counts = dict.fromkeys(("workflows", "branches", "events", "switches"), 0)
    load(away, [header, user, line, {"record": "end", "definitions": 1, "others": 1} | counts])
    job = away.bob.mutate("submitJob", toolId=tool)["id"]
    plan = Transfers(away.services).branch(away.bob.client.branch(job).id).origin.plan
    assert plan.definition_id != line["definition_id"]


DAMAGE = [
    ("service", {"connection": {"baseUrl": "file:///x"}}, "connection.baseUrl"),
    ("tool", {"operation": {"path": "../x"}}, "operation.path"),
    ("secret", {"value": "v"}, "unknown field `value`"),
    ("secret", {"name": " "}, "A name has"),
    ("webhook", {"events": ["NONE"]}, "events: Name one"),
    ("conversation", {"parent_id": f"conv_{NOWHERE}"}, "no conversation"),
    ("conversation", {"definition_id": f"def_{NOWHERE}"}, "no definition"),
    ("alternative", {"content": None}, "exactly one"),
    ("alternative", {"parent_id": f"alt_{NOWHERE}"}, "no alternative"),
    ("alternative", {"is_reference": True}, "reference"),
    (
        "alternative",
        {
            "content": None,
            "speaker": "AGENT",
            "generation": {
                "definition_id": f"def_{NOWHERE}",
                "workflow_id": f"wf_{NOWHERE}",
                "branch_id": f"br_{NOWHERE}",
            },
        },
        "has no branch",
    ),
    ("selection", {"alternative_id": f"alt_{NOWHERE}"}, "no alternative"),
    ("summary", {"first_depth": 2}, "first_depth"),
    ("episode", {"source_id": "x"}, "no alternative or summary"),
    ("episode", {"entity_ids": [f"ent_{NOWHERE}"]}, "no such entity"),
    ("preferences", {"compression_window": 0}, "compressionWindow"),
    ("preferences", {"enrichment_threshold": 0}, "enrichmentThreshold"),
    ("learned", {"conversation_id": f"conv_{NOWHERE}"}, "no conversation"),
    ("enrichment", {"entity_id": f"ent_{NOWHERE}"}, "a name"),
    ("enrichment", {"provenance": {f"conv_{NOWHERE}": f"alt_{NOWHERE}"}}, "no conversation"),
    ("end", {"others": 1}, "Lines were lost"),
]


@pytest.mark.parametrize(
    ("record", "changes", "problem"), DAMAGE, ids=[str(one[2]) for one in DAMAGE]
)
def test_a_bad_line_is_refused_and_nothing_is_stored(full, transfers, record, changes, problem):
    lines = [json.loads(one) for one in full.splitlines()]
    next(one for one in lines if one.get("record") == record).update(changes)
    with pytest.raises(BranchlineError, match=rf"^line \d+.*{problem}"):
        transfers.load(lines)
    assert transfers.position == 0
