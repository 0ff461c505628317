import json
import os
import pty
import select
import signal
import subprocess
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from branchline import connect
from branchline.cli import main
from tests.support.cli import COMMAND, branchline, environment

HANDLERS = """
import asyncio, pathlib
from branchline import App, PermanentError, current_call

app = App()
print("loading")

@app.handler
def say(text):
    print(text)
    raise PermanentError(text)

@app.handler
async def shaky(number):
    if number % 10 == 0 and current_call().attempt == 1:
        raise ValueError("a round number")
    return number

@app.handler
async def gated():
    current_call().report_progress(50, "at the gate")
    while not pathlib.Path("open").exists():
        await asyncio.sleep(0.01)
    return "through"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "handlers.py").write_text(HANDLERS)
    return tmp_path


@pytest.fixture
def client(folder):
    with connect(f"sqlite:///{folder}/branchline.db") as client:
        yield client


def arguments(folder, *modules, **keys):
    (folder / "flow.json").write_text(json.dumps({"name": "flow", "modules": modules, **keys}))
    return ["run", "flow.json", "--app", "handlers:app"]


def ask(name, **keys):
    return {"name": name, "dependsOn": [], "ask": {"prompt": f"{name}?", **keys}}


class Terminal:
    def __init__(self, descriptor, process):
        self._descriptor, self.process, self._unread = descriptor, process, b""

    def type(self, text):
        os.write(self._descriptor, text.encode())

    def expect(self, text):
        while text.encode() not in self._unread:
            assert select.select([self._descriptor], [], [], 60)[0], self._unread
            self._unread += os.read(self._descriptor, 65536)
        self._unread = self._unread.partition(text.encode())[2]


@contextmanager
def terminal(folder, command):
    ours, theirs = pty.openpty()
    streams = {"stdin": theirs, "stderr": theirs, "stdout": subprocess.PIPE}
    variables = environment(drain_seconds=0) | {"TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *command], cwd=folder, env=variables, **streams) as process:
        try:
            yield Terminal(ours, process)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


def test_piped_answers_are_checked_and_the_rest_wait_for_resume(folder, client):
    other = client.start(
        definition=client.save_definition({"name": "other", "modules": [ask("elsewhere")]})
    )
    questions = [ask("age", schema={"type": "integer"}), ask("tea", options=["red", "green"])]
    output = ["${{ input.n }}", "${{ results.age }}", "${{ results.tea }}"]
    command = [*arguments(folder, *questions, output=output), "--input", '{"n": 1}']
    command += ["--title", "Tea", "--label", "hot"]
    first = branchline(*command, stdin="old\n7", cwd=folder, check=False)
    assert (first.returncode, first.stdout) == (1, "")
    for part in ("1 more question open", "does not fit its schema", "open.\n  tea: tea?"):
        assert part in first.stderr
    assert next(client.workflows(search="Tea", label="hot")).id in first.stderr
    assert client.branch(other).head_sequence == 0

    resume = first.stderr.split("To carry on: branchline ")[1].split()
    assert json.loads(branchline(*resume, stdin="2\n", cwd=folder).stdout) == [1, 7, "green"]


def test_a_large_fan_out_and_a_long_loop_take_few_lines(folder):
    shaky = {"run": "shaky", "retry": {"backoff": 0}}
    token = shaky | {"name": "one", "input": {"number": "${{ item }}"}}
    fan_out = {"name": "all", "forEach": "${{ lists.range(1000) }}", "modules": [token]}
    loop = shaky | {"name": "again", "input": {"number": 1}, "maxRounds": 50}
    command = arguments(folder, fan_out, loop, output="${{ size(results.all) }}")
    done = branchline(*command, "--store", "memory://", cwd=folder)
    assert done.stdout == "1000\n"
    assert "one: 1,000 done, 100 retried" in done.stderr
    assert "done     again (round 50)" in done.stderr
    assert done.stderr.count("ValueError: a round number") == 3
    assert len(done.stderr.splitlines()) < 30


def test_a_failure_exits_with_1_and_its_text_cannot_drive_the_terminal(folder, client):
    text = "\x1b[2J\r\x9b\u202e"
    failing = {"name": f"say{text}", "run": "say", "input": {"text": text}}
    command = arguments(folder, ask(text, options=[text]), failing)
    done = branchline(*command, "--json", stdin="1\n", cwd=folder, check=False)
    report = json.loads(done.stdout)
    assert (done.returncode, report["status"], report["error"]["message"]) == (1, "ERROR", text)
    assert "| \\u001b[2J\\r\\u009b\\u202e" in done.stderr
    assert "The run failed in say" in done.stderr
    assert ", in say\n    raise PermanentError(text)\n" in done.stderr
    assert done.stderr.replace("\n", "").isprintable()

    retry = ["resume", report["workflowId"], "--retry", failing["name"]]
    store = ["--store", f"sqlite:///{folder}/branchline.db"]
    assert "not loaded: 'say'" in CliRunner().invoke(main, [*retry, *store]).stderr
    branchline(*retry, "--app", "handlers", cwd=folder, check=False)
    assert client.modules(report["branchId"])[1].attempts == 2


def test_mistakes_are_reported_before_a_store_is_made(folder, monkeypatch):
    monkeypatch.chdir(folder)
    command = arguments(folder, ask("a") | {"dependsOn": ["missing"]})[:2]
    refused = CliRunner().invoke(main, command)
    checked = CliRunner().invoke(main, ["check", "flow.json"])
    assert (refused.exit_code, refused.stderr) == (1, checked.stdout)
    unread = CliRunner().invoke(main, [*command, "--input", "@nowhere.json"])
    assert (unread.exit_code, "Cannot read nowhere.json" in unread.stderr) == (2, True)
    assert not (folder / "branchline.db").exists()


def test_ctrl_c_leaves_the_run_to_be_resumed(folder, client):
    command = arguments(folder, {"name": "gate", "run": "gated"}, output="${{ results.gate }}")
    with terminal(folder, command) as screen:
        screen.expect("gate: 50% at the gate")
        screen.process.send_signal(signal.SIGINT)
        branch_id = next(client.workflows()).current_branch_id
        screen.expect(f"branchline resume {branch_id} --app handlers:app")
        assert screen.process.wait() == 130
    (folder / "open").touch()
    assert branchline("resume", branch_id, "--app", "handlers", cwd=folder).stdout == "through\n"


def test_typing_for_a_question_that_closes_answers_no_other(folder, client):
    hasty = {"name": "hasty", "ask": {"prompt": "?"}, "timeout": 0.5, "required": False}
    last = {"name": "last", "ask": {"prompt": "?"}}
    command = arguments(
        folder, ask("first"), ask("second"), hasty, last, output="${{ results.second }}"
    )
    with terminal(folder, command) as screen:
        screen.expect("first asks")
        screen.expect("> ")
        screen.type("half an")
        screen.expect("half an")
        [workflow] = client.workflows()
        client.respond(workflow, client.position(workflow).pending_interactions[0], "elsewhere")
        screen.expect("was answered elsewhere")
        screen.expect("Press Enter")
        screen.type(" answer\n")
        screen.expect("second asks")
        screen.type("whole\n")
        screen.expect("Nobody answered within 0.5 seconds")
        screen.expect("last asks")
        client.cancel(workflow)
        screen.expect("was withdrawn")
        screen.expect("The run was cancelled.")
        assert screen.process.wait() == 1
    assert client.modules(workflow)[1].output == "whole"


def test_a_pause_ends_the_command_once_the_call_under_way_is_recorded(folder, client):
    command = arguments(folder, {"name": "gate", "run": "gated"}, {"name": "next", "run": "gated"})
    with terminal(folder, command) as screen:
        screen.expect("gate: 50% at the gate")
        [workflow] = client.workflows()
        client.pause(workflow)
        (folder / "open").touch()
        screen.expect("branchline resume")
        screen.process.wait()
    assert [one.status for one in client.modules(workflow)] == ["COMPLETED", "READY"]


def test_a_run_that_is_deleted_elsewhere_ends_and_says_so(folder, client):
    with terminal(folder, arguments(folder, ask("tea"))) as screen:
        screen.expect("tea asks")
        client.delete_workflow(next(client.workflows()))
        screen.expect("The run was deleted.")
        assert screen.process.wait(60) == 1


def test_a_child_that_is_deleted_elsewhere_takes_its_question_and_fails_its_module(folder, client):
    client.save_definition({"name": "child", "modules": [ask("tea")]})
    with terminal(folder, arguments(folder, {"name": "inner", "workflow": "child"})) as screen:
        screen.expect("tea asks")
        client.delete_workflow(next(client.workflows(search="child")))
        screen.expect("The run failed in inner: NotFound")
        assert screen.process.wait(60) == 1
