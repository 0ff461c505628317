"""Moving one user's data between stores with the real commands."""

import json

from branchline import completed
from tests.support.catalog import Site
from tests.support.chat import talk
from tests.support.cli import branchline
from tests.support.handlers import app
from tests.support.memory import settle
from tests.support.moving import picture, remember
from tests.support.server import eventually


def test_a_user_moves_from_sqlite_to_postgres_and_pays_for_nothing_again(new_store, remote):
    one, other = new_store("sqlite"), new_store("postgres")
    with Site(one, app) as home:
        ada = home.ada
        remember(home, ada, remote)
        ada.client.record(ada.client.start(), completed("m"))
        ada.create("Secret", value="hunter2")
        ada.mutate("archiveTemplate", "", id=ada.create("ToolTemplate", type="HTTP"))
        ada.create("ServiceTemplate", type="HTTP")
        hook = {"name": "h", "url": f"{remote.url}/hook", "events": ["MODULE_COMPLETED"]}
        made = ada.mutate("createWebhook", "signingKey webhook { id }", **hook)
        talk(home.bob.client, home.bob.client.start_conversation(), "bobs-own")
        settle(home)
        before = picture(ada)
    assert all(before.values()), before

    export = branchline("export", "--all", "--user", "ada", store=one)
    restored = branchline("import", "-", "--user", "grace", stdin=export.stdout, store=other)
    assert export.stderr.endswith("3 conversations for ada.\n")
    for private in ("hunter2", made["signingKey"], "bobs-own"):
        assert private not in export.stdout
    for said in (
        "rotateSecret",
        "rotateWebhookKey",
        "shared",
        "metrics",
        "audit",
        "3 conversations",
    ):
        assert said in export.stderr
        assert said in restored.stderr
    for store, user in ((other, "grace"), (one, "ada")):
        again = branchline("import", "-", "--user", user, stdin=export.stdout, store=store)
        assert "already holds everything" in again.stderr
    branchline("verify", store=other)

    remote.seen.clear()
    with Site(other, app) as away:
        grace = away.grace
        grace.client.record(run := grace.client.start(), completed("before the key"))
        grace.mutate("rotateWebhookKey", "signingKey", id=made["webhook"]["id"])
        away.services.catalog.webhook_follower.step()
        settle(away)
        assert (remote.seen, grace.listed("workflows(purpose: MEMORY)", "id")) == ([], [])
        grace.client.delete_workflow(run)
        assert picture(grace) == before

        grace.client.record(grace.client.start(), completed("after"))
        eventually(lambda: remote.at("/hook"))
        assert json.loads(remote.at("/hook")[0].body)["data"]["moduleName"] == "after"


def test_an_imported_run_reruns_once_its_secret_has_a_value(new_store, remote):
    one, other = new_store("postgres"), new_store("sqlite")
    with Site(one) as home:
        run_id = home.ada.call(home.ada.tool(remote.url, secret="hunter2")).id
        home.ada.tool(remote.url, name="unused")
    export = branchline("export", run_id, store=one).stdout
    assert "unused" not in export
    restored = branchline("import", "-", "--user", "ada", stdin=export, store=other)
    with Site(other) as away:
        ada = away.ada
        [secret_id] = ada.listed("secrets", "id")
        assert secret_id in restored.stderr
        failed = ada.ended(
            ada.client.fork(run_id, at_sequence=0, make_current=True, rerun="ALL").workflow_id
        )
        assert "no value for this service's secret" in str(failed.error)
        ada.mutate("rotateSecret", id=secret_id, value="swordfish")
        assert (
            ada.ended(
                ada.client.fork(run_id, at_sequence=0, make_current=True, rerun="ALL").workflow_id
            ).error
            is None
        )
        assert "swordfish" in str(remote.seen[-1].headers)


def test_export_takes_either_ids_or_all():
    for arguments in ((), ("--all", "wf_1")):
        done = branchline("export", *arguments, store="memory://", check=False)
        assert (done.returncode, "--all" in done.stderr) == (2, True)
