"""`branchline record` as a process."""

import signal
import subprocess

import pytest

from branchline import connect
from branchline.integrations.recording.commands import described
from tests.support.cli import COMMAND, branchline, environment
from tests.support.models import CHAT
from tests.support.recording import AGENT, KEY, pointing_at, record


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


def test_an_offline_miss_fails_even_if_the_command_hides_it(model, new_store):
    store = new_store("sqlite")
    first = record(model, *AGENT, "a", store=store)
    hiding = ("sh", "-c", '"$@" 2>/dev/null; true', "-", *AGENT, "b")
    second = record(model, "--from", first.id, "--offline", *hiding, store=store)
    assert (second.returncode, len(model.seen)) == (1, 1)
    assert "at messages[0].content" in second.stderr


def test_a_failed_recording_is_told_of_and_the_command_runs_on(model, new_store):
    store, answer = new_store("sqlite"), model.routes[CHAT]

    def delete_and_answer(seen):
        with connect(store) as client:
            for workflow in list(client.workflows()):
                client.delete_workflow(workflow)
        return answer(seen)

    model.routes[CHAT] = delete_and_answer
    done = record(model, *AGENT, "a", "b", store=store)
    assert (done.returncode, done.stdout) == (1, "1: a\n2: b\n")
    assert "Recording failed" in done.stderr
    assert "2 model calls could not be stored" in done.stderr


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
