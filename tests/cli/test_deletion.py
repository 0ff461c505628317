"""`delete`, `keep` and `purge`."""

import json
from uuid import uuid4

import pytest
from click.testing import CliRunner

from branchline import NewEvent, completed, connect
from branchline.cli import main
from tests.support.canaries import holding
from tests.support.stores import offer_plugin


@pytest.fixture
def url(new_store):
    return new_store("sqlite")


@pytest.fixture
def client(url):
    with connect(url, user="ada") as client:
        yield client


@pytest.fixture
def shell(url):
    def run(*arguments, code=0, stdin=None, **variables):
        done = CliRunner().invoke(main, arguments, stdin, {"BRANCHLINE_STORE": url, **variables})
        assert done.exit_code == code, done.output
        return done

    return run


def ended(client, title):
    run = client.start(title)
    client.record(run, completed(title), NewEvent("WORKFLOW_COMPLETED"))
    return run


def test_delete_says_what_goes_and_deletes_nothing_without_leave(shell, client):
    run = ended(client, "a")
    fork = client.fork(run, as_new_workflow=True).workflow_id
    assert shell("delete", run.id, "--dry-run", "--yes", "--cascade").stdout == (
        f"This deletes 2 workflows, 2 branches, 2 events.\nThat includes 1 dependent:\n  {fork}\n"
    )
    assert "give --cascade" in shell("delete", run.id, "--yes", code=1).stderr
    for answer in ("n\n", "\n", ""):
        refused = shell("delete", run.id, "--cascade", stdin=answer, code=1)
        assert "Nothing was deleted" in refused.stderr
    assert "NOT_FOUND" in shell("delete", run.id, "--user", "bob", "--yes", code=1).stderr
    assert "not the id of one of these" in shell("delete", f"evt_{uuid4()}", code=1).stderr
    assert "none of your branches" in shell("delete", "a", code=1).stderr
    assert len(list(client.workflows())) == 2
    assert f"Deleted {run.id}." in shell("delete", run.id, "--cascade", stdin="y\n").stdout
    assert list(client.workflows()) == []
    assert "NOT_FOUND" in shell("delete", run.id, code=1).stderr


@pytest.mark.parametrize("through", ["store", "server"])
def test_delete_takes_a_branch_a_conversation_and_an_entity(request, shell, client, through):
    where, as_owner = [], ["--user", "ada"]
    if through == "server":
        user = request.getfixturevalue("user")
        client = connect(user.server.url, token=user.token)
        request.addfinalizer(client.close)
        where, as_owner = ["--url", user.server.url, "--token", user.token], []
    run, chat = ended(client, "a"), client.start_conversation()
    fork, entity = client.fork(run), client.create_entity("Ada\x1b[2J")
    report = json.loads(shell("delete", fork.id, "--yes", "--json", *where).stdout)
    assert (report["deleted"], report["branches"], report["workflows"]) == (True, 1, 0)
    assert "1 conversation." in shell("delete", chat.id, "-y", *where).stdout
    assert "Ada\\u001b[2J" in shell("delete", entity.id, "-y", *where, *as_owner).stdout
    assert [one.id for one in client.branches(run)] == [run.current_branch_id]
    assert [*client.conversations(), *client.entities()] == []
    assert shell("keep", run.id, *where).stdout == f"{run.id} is kept.\n"
    assert not json.loads(shell("keep", run.id, "--off", "--json", *where).stdout)["kept"]


def test_delete_removes_one_relationship_and_leaves_its_ends(shell, client):
    ada, acme = client.create_entity("Ada"), client.create_entity("Acme")
    client.graphql(
        'mutation($a: ID!, $b: ID!) { relateEntities(input: {fromId: $a, relation: "owns", '
        "toId: $b}) { id } }",
        a=ada.id,
        b=acme.id,
    )
    options = ("--relationship", "owns", acme.id, "--user", "ada", "--yes")
    assert "must be an entity's" in shell("delete", client.start().id, *options, code=2).stderr
    preview = "This removes 'Ada owns Acme'. Both entities stay.\n"
    assert shell("delete", ada.id, *options, "--dry-run").stdout == preview
    assert shell("delete", ada.id, *options).stdout == f"{preview}Removed.\n"
    assert "no such relationship" in shell("delete", ada.id, *options, code=1).stderr
    assert len(list(client.entities())) == 2


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_purge_expires_by_the_flag_or_the_setting_and_erases(shell, new_store, kind):
    url = new_store(kind)
    with connect(url, user="ada") as client:
        old, kept = ended(client, "canary"), ended(client, "kept")
        client.keep_workflow(kept)
        purge = ("purge", "--store", url)
        assert "Expired 0 workflows" in shell(*purge).stdout
        assert "Expired 0 workflows" in shell(*purge, "--older-than", "1d").stdout
        assert shell(*purge, "--older-than", "0s", "--dry-run").stdout == (
            f"{old.id}  ada  canary\nWould expire 1 workflow with 2 events.\n"
        )
        said = shell(*purge, BRANCHLINE_RETENTION_DAYS="1e-9").stdout
        assert said.startswith("Expired 1 workflow with 2 events.\nErased 4 entries of the log.\n")
        assert ("vacuum" in said) == (kind == "postgres")
        assert [one.id for one in client.workflows()] == [kept.id]
    assert holding(None, url, "canary") == []


@pytest.mark.parametrize("age", ["30", "-1d", "1.5d", "30 days", "", "9999999999d"])
def test_a_bad_age_is_refused_and_deletes_nothing(shell, client, age):
    run = ended(client, "a")
    assert "Invalid value for --older-than" in shell("purge", f"--older-than={age}", code=2).stderr
    assert client.workflow(run)


def test_purge_does_not_take_the_default_store_for_a_servers(shell, client):
    server = {"BRANCHLINE_URL": "http://127.0.0.1:9"}
    assert "Give --store" in shell("purge", code=2, BRANCHLINE_STORE=None, **server).stderr
    assert "Erased 0" in shell("purge", **server).stdout


def test_each_command_says_that_a_store_can_only_hide(shell, tmp_path, monkeypatch):
    offer_plugin(monkeypatch)
    where = ("--store", url := f"jsonl://{tmp_path}/log")
    with connect(url, user="ada") as client:
        first, _ = ended(client, "a"), ended(client, "b")
    assert "cannot erase" in shell("delete", first.id, "--yes", *where).stderr
    done = shell("purge", "--older-than", "0s", *where, code=1)
    assert ("Expired 1" in done.stdout, "cannot erase" in done.stderr) == (True, True)
    assert shell("list", "--user", "ada", *where).stdout == ""
    assert "cannot erase" in shell("erase-user", "ada", "--yes", *where).stderr
