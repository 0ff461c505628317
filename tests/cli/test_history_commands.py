import json

import pytest
from click.testing import CliRunner

from branchline import App, NewEvent, completed, connect
from branchline.cli import main
from tests.support.cli import branchline


@pytest.fixture(params=["store", "server"])
def place(request, new_store):
    """A client, and the options that take a command to the same history."""
    if request.param == "store":
        url = new_store("sqlite")
        client, options = connect(url, user="ada"), ["--store", url, "--user", "ada"]
    else:
        user = request.getfixturevalue("user")
        client = connect(user.server.url, token=user.token)
        options = ["--url", user.server.url, "--token", user.token]
    with client:
        yield client, options


def run(*arguments, code=0):
    result = CliRunner().invoke(main, map(str, arguments), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stderr if code else result.stdout


def test_jump_fork_and_compare(place):
    client, options = place
    workflow = client.start("pitch")
    root = workflow.current_branch_id
    client.record(root, completed("a", set={"x": 1}), completed("b", step_id="s", set={"x": 2}))

    jumped = run("jump", workflow.id, "b", "--set", "x=[3]", "--set", "y=text", *options).strip()
    assert json.loads(run("state", workflow.id, *options)) == {"x": [3], "y": "text"}
    assert run("state", jumped, "--at", 1, "--key", "x", "--json", *options) == '{"x": 1}\n'
    assert run("diff", root, jumped, *options).splitlines() == [
        "1 event in common, 2 differences in state",
        "- /x: 2",
        "+ /x: [3]",
        '+ /y: "text"',
        "Calls: 1 the same, 1 only before",
        '- b: {"_state_mapped": {"x": 2}}',
    ]
    assert json.loads(run("diff", root, jumped, "--json", *options))["changes"][1] == {
        "path": "/y",
        "kind": "ADDED",
        "before": None,
        "after": "text",
    }

    ending = '{"type": "WORKFLOW_COMPLETED"}'
    more = ["--inject", ending, "--metadata", '{"k": 1}', "--make-current", "--json", *options]
    fork = json.loads(run("fork", root, "--at", 1, *more))
    assert (fork["parentBranchId"], fork["headSequence"], fork["metadata"]) == (root, 2, {"k": 1})
    [listed] = json.loads(run("list", "--status", "completed", "--json", *options))
    assert (listed["id"], listed["currentBranchId"]) == (workflow.id, fork["id"])
    assert run("list", *options).split()[:2] == [workflow.id, "COMPLETED"]
    assert json.loads(run("jump", workflow.id, "a", "--json", *options))["headSequence"] == 0


def test_log_draws_the_tree(place):
    client, options = place
    workflow = client.start("pitch")
    root = client.branch(workflow)
    client.record(root, *(completed(f"m{n}", step_id="s") for n in range(1, 7)))
    left = client.fork(root, at_sequence=2, inject=[completed("left")], reason="one way")
    deep = client.fork(left, inject=[completed("deep")], make_current=True)
    empty = client.fork(root, at_sequence=0)
    assert run("log", workflow.id, "-n", 2, *options).splitlines() == [
        f"{workflow.id} pitch",
        f"o {empty.id} (PROCESSING)",
        "",
        f"o {root.id} (PROCESSING)",
        "* 6 MODULE_COMPLETED s/m6",
        "* 5 MODULE_COMPLETED s/m5",
        ": 2 more events",
        f"| o {left.id} (PROCESSING) one way",
        f"| | o {deep.id} (current, PROCESSING)",
        "| | * 4 MODULE_COMPLETED deep",
        "| |/",
        "| * 3 MODULE_COMPLETED left",
        "|/",
        "* 2 MODULE_COMPLETED s/m2",
        "* 1 MODULE_COMPLETED s/m1",
    ]
    tree = json.loads(run("log", deep.id, "--json", *options))
    assert [len(branch["events"]) for branch in tree["branches"]] == [6, 1, 1, 0]

    moved = client.fork(root, at_sequence=3, as_new_workflow=True)
    assert run("log", moved.workflow_id, *options).endswith(f": 3 events from {root.id}\n")


def test_users_text_cannot_drive_the_terminal(place):
    client, options = place
    text = "\x1b[2J\r\n\x9b\x7f\u202e"
    workflow = client.start(text)
    client.record(workflow, completed(text, step_id=text, set={text: text}))
    empty = client.fork(workflow, at_sequence=0, reason=text)
    for command in (["list"], ["log", workflow.id], ["diff", empty.id, workflow.id]):
        output = run(*command, *options)
        assert "\\u001b[2J\\r\\n\\u009b\\u007f\\u202e" in output
        assert output.replace("\n", "").isprintable()
    state = run("state", workflow.id, *options)
    assert state.replace("\n", "").isprintable()
    assert json.loads(state) == {text: text}


def test_a_mistake_is_one_line_that_names_its_cause(place):
    client, options = place
    workflow = client.start()
    assert "no event of module 'nope'" in run("jump", workflow.id, "nope", *options, code=1)
    assert "out of range" in run("state", workflow.id, "--at", 9, *options, code=1)
    assert "not a valid" in run("log", "nope", *options, code=1)
    assert "not valid JSON" in run("fork", workflow.id, "--set", "a={oops", *options, code=2)
    assert "KEY=VALUE" in run("fork", workflow.id, "--set", "a", *options, code=2)
    assert "an event is" in run("fork", workflow.id, "--inject", "{}", *options, code=2)
    assert len(list(client.branches(workflow))) == 1


def test_on_a_store_the_user_defaults_to_the_owner(new_store):
    url = new_store("sqlite")
    with connect(url, user="ada") as client:
        workflow = client.start()
    assert branchline("state", workflow.id, store=url).stdout == "{}\n"
    assert "no workflow" in run("state", workflow.id, "--store", url, "--user", "bo", code=1)
    assert "for user 'local'" in branchline("list", store=url).stderr


def test_reading_does_not_create_a_store(tmp_path):
    assert "There is no store at" in branchline("list", cwd=tmp_path, check=False).stderr
    assert list(tmp_path.iterdir()) == []


LETTERS = """
name: letters
modules:
  - name: each
    forEach: [a, b, c, d, e]
    modules: [{name: copy, run: same, input: {value: "${{ item }}"}, maxRounds: 1}]
  - {name: last, run: same, input: {value: 1}}
  - {name: aside, dependsOn: [each], run: same, input: {value: 2}}
"""


@pytest.fixture
def executed(new_store):
    """A client with no engine, a finished run, and the options that lead to it."""
    app, url = App(), new_store("sqlite")
    app.handler(name="same")(lambda value: value)
    with connect(url, app=app) as client:
        workflow = client.start(definition=client.save_definition(LETTERS))
        client.wait(workflow)
    with connect(url) as client:
        yield client, workflow, ["--store", url]


def test_a_dry_run_says_what_would_rerun_and_makes_no_branch(executed):
    client, workflow, options = executed
    dry = ["--dry-run", *options]
    assert run("jump", workflow.id, "last", *dry).splitlines() == [
        "kept     each",
        "kept     copy (5 runs)",
        "rerun    last: it is the target",
        "reused   aside",
    ]
    assert "aside: everything after" in run("jump", workflow.id, "last", "--rerun", "all", *dry)
    place = ["--in-token", 3, "--round", 1]
    assert "copy (arm 3, round 1): it is the target" in run(
        "jump", workflow.id, "copy", *place, *dry
    )
    assert json.loads(run("jump", workflow.id, "last", "--json", *dry))[-1]["fate"] == "REUSED"
    assert "--in-token" in run("jump", workflow.id, "copy", "--token", 3, *options, code=2)
    assert len(list(client.branches(workflow))) == 1


def test_a_new_branch_can_begin_paused_under_another_definition(executed, tmp_path):
    client, workflow, options = executed
    first, changed = client.definition("letters"), tmp_path / "letters.yaml"
    changed.write_text(LETTERS.replace("value: 2", "value: 3"))
    jump = ["jump", workflow.id, "last", "--definition", changed, *options]
    assert "aside: its definition changed" in run(*jump, "--dry-run")
    jumped = client.branch(run(*jump, "--paused").strip())
    second = client.definition("letters")
    assert (jumped.status, jumped.definition_id, second.version) == ("PAUSED", second.id, 2)

    fork = ["fork", workflow.id, "--rerun", "affected", "--paused", *options, "--definition"]
    for name, version in (("letters", second), ("letters@1", first), (first.id, first)):
        forked = client.branch(run(*fork, name).strip())
        assert (forked.status, forked.definition_id) == ("PAUSED", version.id)
    assert "no file or saved definition" in run(*fork, "nope.yaml", code=1)
    changed.write_text("name: letters")
    assert "letters.yaml:1: " in run(*fork, changed, code=1)


def test_diff_shows_different_answers_where_there_is_no_state(place):
    client, options = place
    runs = [client.start("quiz") for _ in range(2)]
    for one, answer in zip(runs, ("yes", "no"), strict=True):
        client.record(
            one,
            NewEvent("MODULE_STARTED", "think", {"input": "Well?"}),
            NewEvent("MODULE_COMPLETED", "think", answer),
            NewEvent("WORKFLOW_COMPLETED", data=answer),
        )
    lines = run("diff", runs[0].id, runs[1].id, *options).splitlines()
    assert lines[1:] == [
        *("The results differ", '- "yes"', '+ "no"'),
        *("Calls: 1 changed", "~ think: another output"),
        *('  - "Well?" -> "yes"', '  + "Well?" -> "no"'),
    ]
    same = run("diff", runs[0].id, runs[0].id, "--no-calls", *options).splitlines()
    assert same[1:] == ['The results are the same: "yes"']


def test_calls_of_an_imported_log_have_no_durations(tmp_path):
    event = {"event_type": "MODULE_COMPLETED", "module_name": "act", "data": "done " * 200_000}
    (log := tmp_path / "log.jsonl").write_text(f"{json.dumps(event)}\n" * 3)
    store = ("--store", f"sqlite:///{tmp_path}/store.db")
    lines = run("calls", run("import", str(log), *store).split()[0], *store).splitlines()
    assert [line[-1] for line in lines] == ["…"] * 3


def test_calls_has_a_line_for_each_call_and_marks_those_that_went_wrong(place):
    client, options = place
    workflow = client.start("errand")
    client.record(
        workflow,
        NewEvent("MODULE_STARTED", "get_shipping", {"input": {"order": "A1"}}),
        NewEvent("MODULE_COMPLETED", "get_shipping", "lost"),
        NewEvent("MODULE_COMPLETED", "act", "Error: no \x1b[2J file", step_id="two"),
        NewEvent("MODULE_ERROR", "refund", {"error": "declined"}),
    )
    shipping, act, refund = run("calls", workflow.id, *options).splitlines()
    assert (shipping, refund) == ("1   get_shipping(A1) → lost", "4 x refund → declined  [failed]")
    assert act.startswith("3 ! two/act → Error: no ")
    assert "\x1b" not in act
    [row] = json.loads(run("calls", workflow.id, "--at", "1", "--json", *options))
    assert (row["summary"], row["status"]) == ("get_shipping(A1)", "RUNNING")
