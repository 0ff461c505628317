"""Names, titles and labels in the shell, over a store and through a server."""

import json

import click
import pytest
from click.testing import CliRunner

from branchline import completed, connect
from branchline.cli import main
from tests.support.cli import branchline
from tests.support.stores import command

OTHER_ARGUMENTS = {
    "respond": ["yes"],
    "send": ["mail"],
    "rename": ["mine"],
    "diff": ["mine"],
    "score": ["good", "1"],
}
TAKE_NO_BRANCH = {
    *("check", "run", "record", "jump", "keep", "label", "results"),
    *("import", "import-threads", "export", "copy", "erase-user"),
}


@pytest.fixture(params=["store", "server"])
def place(request, new_store):
    """A client, and a way to run commands on what it sees."""
    if request.param == "store":
        options = ["--store", url := new_store("sqlite")]
        client = connect(url)
    else:
        server = request.getfixturevalue("server")
        options = ["--url", server.url, "--token", token := server.user().token]
        client = connect(server.url, token=token)

    def run(name, *arguments, stdin=None):
        done = CliRunner().invoke(main, [name, *options, *arguments], stdin, catch_exceptions=False)
        return done.exit_code, done.output

    with client:
        yield client, run


def test_every_command_that_takes_a_branch_does_the_same_with_its_name(place):
    client, run = place
    workflow = client.start()
    client.record(workflow, completed("a", set={"n": 1}))
    branch = client.fork(workflow, name="mine")
    context = click.Context(main)
    names = [
        name
        for name in main.list_commands(context)
        if any(isinstance(one, click.Argument) for one in main.get_command(context, name).params)
    ]
    walked = [name for name in names if name not in {*TAKE_NO_BRANCH, "fork"}]
    assert len(walked) >= 12
    for name in walked:
        more = OTHER_ARGUMENTS.get(name, [])
        by_id = run(name, branch.id, *more)
        for reference in ("mine", f"{workflow.id}/mine"):
            assert run(name, reference, *more) == by_id, name
    assert run("fork", "mine", "--name", "next")[1].startswith(client.branch("next").id)


def test_naming_labelling_and_listing(place):
    client, run = place
    one, other = (client.start("Old", labels=["a"]) for _ in range(2))
    client.record(one, completed("m"))
    assert run("rename", one.id, "New") == (0, f"{one.id} is titled 'New'.\n")
    assert run("label", one.id, "b", "c", "--remove", "a") == run("label", one.id) == (0, "b\nc\n")
    [line] = run("list", "--label", "b")[1].splitlines()
    assert (line.startswith(one.id), line.endswith("New [b] [c]")) == (True, True)
    jumped = json.loads(run("jump", one.id, "m", "--name", "try", "--json")[1])
    assert f"{jumped['id']} 'try' (current" in run("log", "try")[1]
    assert [run("rename", "try", *more)[0] for more in ([], [""], ["x", "--off"])] == [2] * 3

    kept = client.fork(other, name="try")
    code, output = run("delete", "try", "--yes")
    assert (code, f"{one.id}/try" in output, f"{other.id}/try" in output) == (1, True, True)
    assert run("diff", "try", one.id)[0] == 0
    code, output = run("delete", f"{one.id}/try", stdin="y\n")
    assert (code, output.splitlines()[0]) == (0, f"{jumped['id']} 'try' is in {one.id} New [b] [c]")
    assert run("rename", "try", "--off") == (0, f"{kept.id} has no name.\n")


def test_a_recording_is_replayed_by_name(new_store):
    with connect(url := new_store("sqlite")) as client:
        branchline("record", "--label", "nightly", "--", "true", store=url)
        branch = client.rename_branch(next(client.workflows(label="nightly")), "mine")
    assert command(url, "record", "--from", "mine", "--label", "a", "true")[0] == 2
    said = branchline("record", "--from", "mine", "--", "true", store=url).stderr
    assert f"Replaying the model calls of {branch.id} 'mine'." in said


def test_a_rerun_is_named_and_a_qualified_name_finds_its_owner(new_store):
    with connect(url := new_store("sqlite"), user="ada") as client:
        ask = {"name": "q", "ask": {"prompt": "?"}}
        workflow = client.start(definition=client.save_definition({"name": "d", "modules": [ask]}))
        assert command(url, "rerun", workflow.id, "--name", "again")[0] == 0
        assert command(url, "pause", "again")[0] == 1
        paused = f"{client.branch('again').id} 'again' PAUSED\n"
        assert command(url, "pause", f"{workflow.id}/again") == (0, paused)
