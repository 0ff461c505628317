"""`branchline record` as a process."""

import os
import signal
import subprocess
import sys
import termios
import tty

import pytest

from branchline import completed, connect
from branchline.domain.errors import BadInput
from branchline.integrations.recording.commands import described
from branchline.integrations.recording.upstreams import check_dotenv
from tests.support import fork_server
from tests.support.cli import COMMAND, branchline, environment
from tests.support.models import CHAT
from tests.support.recording import AGENT, KEY, pointing_at, record
from tests.support.server import Server, eventually


def test_a_run_is_recorded_and_replayed_in_a_store(model, durable_url):
    first = record(model, "--", *AGENT, "a", "b", store=durable_url)
    second = record(model, "--from", first.id, "--", *AGENT, "a", "X", store=durable_url)
    assert (first.stdout, second.stdout) == ("1: a\n2: b\n", "1: a\n3: X\n")
    assert (first.returncode, second.returncode) == (0, 0)
    for words in ("own tools run again", "at messages[2].content", "1 replayed, 1 live"):
        assert words in second.stderr
    with connect(durable_url) as client:
        assert client.workflow(first.id).current_branch_id == second.id


def test_a_run_is_recorded_and_replayed_through_a_server(model, user):
    server = ("--url", user.server.url, "--token", user.token)
    first = record(model, *server, *AGENT, "a", "b")
    second = record(model, *server, "--from", first.id, *AGENT, "a", "X")
    assert second.stdout == "1: a\n3: X\n"
    assert user.branch(second.id, "status") == {"status": "COMPLETED"}


def test_an_exported_recording_replays_and_holds_no_key(model, new_store, tmp_path):
    here, there, file = new_store("sqlite"), new_store("sqlite"), tmp_path / "run.jsonl"
    questions = ("word " * 99, f"My key is {KEY}")
    first = record(model, *AGENT, *questions, store=here)
    file.write_text(branchline("export", first.id, store=here).stdout)
    assert ("inputEdits" in file.read_text(), KEY in file.read_text()) == (True, False)
    branchline("import", file, store=there)
    with connect(there) as client:
        [workflow] = client.workflows()
    second = record(model, "--from", workflow.id, "--offline", *AGENT, *questions, store=there)
    assert second.stdout == first.stdout.replace(KEY, "[secret]")


def test_streams_and_exit_code_are_the_commands(model, new_store):
    store = new_store("sqlite")
    done = record(model, "sh", "-c", "cat; echo oops >&2; exit 7", stdin="typed", store=store)
    assert (done.returncode, done.stdout) == (7, "typed")
    assert [one for one in done.stderr.splitlines() if "branchline:" not in one] == ["oops"]
    assert "No model call came" in done.stderr
    with connect(store) as client:
        assert client.operation(client.branch(done.id)).error["exitCode"] == 7


@pytest.mark.parametrize(
    ("script", "number", "code"),
    [
        ("echo up; exec sleep 60", signal.SIGTERM, 143),
        ("echo up; exec sleep 60", signal.SIGINT, -signal.SIGINT),
        ("trap 'kill $!; exit 5' INT; sleep 60 & echo up; wait", signal.SIGINT, 5),
    ],
)
def test_a_signal_reaches_the_command(model, script, number, code):
    with subprocess.Popen(
        [*COMMAND, "record", "sh", "-c", script],
        env=environment(store="memory://") | pointing_at(model.url),
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"up\n"
        process.send_signal(number)
        assert process.wait(30) == code


_SIGNALLED = """
import signal
heard = {signal.SIGINT, signal.SIGUSR1, signal.SIGTERM}
signal.pthread_sigmask(signal.SIG_BLOCK, heard)
name = "up"
while name != "SIGTERM":
    print(name, flush=True)
    name = signal.sigwait(heard).name
"""


def test_in_a_terminal_each_signal_reaches_the_command_once(model):
    keys, terminal = os.openpty()
    # Ctrl-C would otherwise write into the command's lines, and drop those not yet read.
    modes = termios.tcgetattr(terminal)
    modes[tty.LFLAG] = modes[tty.LFLAG] & ~termios.ECHO | termios.NOFLSH
    termios.tcsetattr(terminal, termios.TCSANOW, modes)

    def take_the_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.login_tty(os.dup(0))

    with (
        open(keys, "r+b", buffering=0) as screen,  # noqa: PTH123
        subprocess.Popen(
            [*COMMAND, "record", sys.executable, "-S", "-c", _SIGNALLED],
            env=environment(store="memory://") | pointing_at(model.url),
            stdin=terminal,
            preexec_fn=take_the_terminal,
        ) as process,
    ):
        os.close(terminal)
        lines = (line.strip() for line in screen if b"branchline:" not in line)
        try:
            assert next(lines) == b"up"
            process.send_signal(signal.SIGUSR1)  # once this has come, the relay is ready
            assert next(lines) == b"SIGUSR1"
            # Often, since a signal that comes just as the relay goes back to sleep must wake it.
            for send in 100 * (
                lambda: screen.write(b"\x03"),
                lambda: process.send_signal(signal.SIGINT),
                lambda: os.killpg(process.pid, signal.SIGINT),
            ):
                send()
                assert next(lines) == b"SIGINT"
                # A second SIGINT would come before this.
                process.send_signal(signal.SIGUSR1)
                assert next(lines) == b"SIGUSR1"
        finally:
            process.terminate()


def test_an_offline_miss_fails_even_if_the_command_hides_it(model, new_store):
    store = new_store("sqlite")
    first = record(model, *AGENT, "a", store=store)
    hiding = ("sh", "-c", '"$@" 2>/dev/null; true', "-", *AGENT, "b")
    second = record(model, "--from", first.id, "--offline", *hiding, store=store)
    assert (second.returncode, len(model.seen)) == (1, 1)
    assert "at messages[0].content" in second.stderr


def test_a_failed_recording_is_told_of_and_the_command_runs_on(model, new_store, tmp_path):
    store, answer = new_store("sqlite"), model.routes[CHAT]

    def delete_and_answer(seen):
        with connect(store) as client:
            for workflow in list(client.workflows()):
                client.delete_workflow(workflow)
        return answer(seen)

    model.routes[CHAT] = delete_and_answer
    done = record(model, *AGENT, "a", "b", store=store, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (0, "1: a\n2: b\n")
    assert "Recording failed" in done.stderr
    assert "2 model calls could not be stored" in done.stderr


def test_calls_that_a_lost_server_missed_are_brought_in_from_a_file(model, new_store, tmp_path):
    store, answer = new_store("sqlite"), model.routes[CHAT]
    agent = (*AGENT, "a", f"b {KEY}", "c")
    with Server(store) as server, connect(server.url, token=server.token("local")) as client:

        def stop_and_answer(seen):
            if len(model.seen) == 2:
                [workflow] = client.workflows()
                eventually(lambda: list(client.events(workflow, types=["MODULE_COMPLETED"])))
                server.stop()
            return answer(seen)

        model.routes[CHAT] = stop_and_answer
        first = record(model, *agent, cwd=tmp_path, url=server.url, token=server.token("local"))
    [file] = tmp_path.glob("branchline-unsaved-*.jsonl")
    assert (first.returncode, f"branchline import {file}" in first.stderr) == (0, True)
    assert (KEY in file.read_text(), "1: a" in file.read_text().splitlines()[1]) == (False, False)
    imported = branchline("import", file, store=store).stdout.strip()
    second = record(model, "--from", imported, "--offline", *agent, store=store)
    assert (second.returncode, second.stdout) == (0, first.stdout.replace(KEY, "[secret]"))


def test_giving_up_on_a_hung_store_saves_the_calls_and_keeps_the_exit_code(model, tmp_path):
    answer = model.routes[CHAT]
    with Server() as server, (tmp_path / "errors").open("w") as errors:

        def freeze_and_answer(seen):
            server.process.send_signal(signal.SIGSTOP)
            return answer(seen)

        model.routes[CHAT] = freeze_and_answer
        process = fork_server.start(
            [*COMMAND, "record", "sh", "-c", '"$@"; exit 3', "-", *AGENT, "a"],
            env=environment(url=server.url, token=server.token("me")) | pointing_at(model.url),
            cwd=tmp_path,
            stderr=errors,
        )
        try:
            eventually(lambda: "Waiting for the store" in (tmp_path / "errors").read_text())
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 3
        finally:
            server.process.send_signal(signal.SIGCONT)
    [file] = tmp_path.glob("branchline-unsaved-*.jsonl")
    assert "1: a" in file.read_text()


def test_a_base_url_that_only_dotenv_has_is_not_passed_over(model, tmp_path):
    file = tmp_path / ".env"
    file.write_text("# OPENAI_API_BASE=old\nexport OPENAI_BASE_URL = 'http://127.0.0.1:1/v1'\n")
    unset = {"OPENAI_BASE_URL": ""}
    done = record(model, "echo", "ran", cwd=tmp_path, variables=unset, store="memory://")
    assert (done.returncode, done.stdout, "Export OPENAI_BASE_URL" in done.stderr) == (1, "", True)
    check_dotenv(file, pointing_at(model.url))
    check_dotenv(file, {"OPENAI_API_BASE": "http://127.0.0.1:1/v1/"})
    with pytest.raises(BadInput, match=r"api\.openai\.com"):
        check_dotenv(file, {})


def test_an_unusable_or_unused_edit_is_told_of_and_the_exit_code_kept(model, new_store):
    store = new_store("sqlite")
    first = record(model, *AGENT, "a", store=store)
    with connect(store) as client:
        spoiled = client.fork(first.id, at_sequence=1, inject=[completed("chat", {"choices": 1})])
    hiding = ("--from", spoiled.id, "sh", "-c", '"$@" 2>/dev/null; true', "-", *AGENT)
    same, other = (record(model, *hiding, question, store=store) for question in "ab")
    assert (same.returncode, "1 refused" in same.stderr) == (0, True)
    assert "1 edited reply went unused" in other.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--offline", "true"], 2, "Give --from RUN"),
        (["no-such-command"], 127, "not found"),
        ([__file__], 126, "cannot be run"),
        (["--from", "nonsense", "echo", "ran"], 1, "nonsense"),
    ],
)
def test_bad_input_runs_nothing(model, arguments, code, words):
    done = record(model, *arguments, store="memory://")
    assert (done.returncode, done.stdout, words in done.stderr) == (code, "", True)


@pytest.mark.parametrize(
    "words",
    [
        ["--api-key", "hush"],
        ["--token=hush"],
        ["env", "OPENAI_API_KEY=hush"],
        ["-H", "Authorization: Bearer hush"],
        ["sh", "-c", "KEY='hush hush' agent --password hush"],
        ["-c", 'Client(api_key="hush")'],
        ['{"secret": "hush"}'],
        ["postgresql://me:hush@db/x?password=hush"],
        ["http://db/x?a=1&key=hush"],
        ["sk-hush56789"],
        ["-k", "hush-of-the-environment"],
    ],
)
def test_the_command_line_is_stored_without_secrets(words):
    text = described(["agent", *words, "--max-tokens", "9"], {"MY_KEY": "hush-of-the-environment"})
    assert ("hush" in text, text.endswith(" --max-tokens 9")) == (False, True)
