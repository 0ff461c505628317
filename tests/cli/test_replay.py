"""`branchline replay`, and the pytest helper that does the same."""

import gzip
import json
import re
import sqlite3
import sys
from contextlib import closing

import pytest

from branchline import BadInput
from branchline.cli.apps import load_app
from tests.support import fork_server
from tests.support.cli import branchline, environment
from tests.support.server import Server

AGENT = """
import pathlib
import branchline

app = branchline.App()
print("loading")

@app.task
def think(prompt: str) -> str:
    pathlib.Path("called").touch()
    return prompt.upper()

@app.workflow
def inner(topic: str) -> str:
    print("thinking")
    return think("On " + topic if topic == "owls" else topic)

@app.workflow
def write(topic: str) -> str:
    return inner(topic)
"""
GRAPH = "name: note\nmodules:\n  - {name: a, run: think, input: {prompt: one}}\n"
RECORD = """
import sys, branchline, agent
with branchline.connect(sys.argv[1], app=agent.app) as client:
    runs = [client.start(definition=agent.write, input={"topic": t}) for t in ("owls", "bats")]
    runs.append(client.start(definition=client.save_definition(open("note.yaml").read())))
    for run in runs:
        client.wait(run)
        client.update_workflow(run, add_labels=["golden"])
    client.rename_branch(client.branch(runs[0]), "first")
    print(*(run.id for run in runs))
"""
TESTS = """
from agent import app
from branchline.testing import replay_test

test_runs = replay_test("runs", app=app)
"""


class Project:
    def __init__(self, folder, store):
        self.folder, self.store = folder, store
        (folder / "agent.py").write_text(AGENT)
        (folder / "note.yaml").write_text(GRAPH)
        recorded = self.python("-c", RECORD, store)
        assert recorded.returncode == 0, recorded.stderr
        self.owls, self.bats, self.note = recorded.stdout.split()[-3:]
        (folder / "called").unlink()

    def python(self, *arguments):
        env = environment() | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(self.folder)}
        return fork_server.run([sys.executable, *arguments], cwd=self.folder, env=env)

    def edit(self):
        (self.folder / "agent.py").write_text(AGENT.replace('"On "', '"About "'))

    def replay(self, *arguments, **settings):
        settings = {"store": self.store, "app": "agent:app"} | settings
        done = branchline("replay", *arguments, cwd=self.folder, check=False, **settings)
        assert not (self.folder / "called").exists()
        return done

    def verdicts(self, *arguments, **settings):
        done = self.replay(*arguments, "--json", **settings)
        return done.returncode, [json.loads(one)["verdict"] for one in done.stdout.splitlines()]


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, f"sqlite:///{tmp_path}/runs.db")


def test_runs_in_a_store_are_replayed_and_the_store_is_left_as_it_was(project, tmp_path):
    def dump():
        with closing(sqlite3.connect(tmp_path / "runs.db")) as file:
            return list(file.iterdump())

    before, files = dump(), set(tmp_path.glob("runs.db*"))
    assert project.verdicts("first", "--label", "golden") == (0, ["SAME"] * 3)
    assert project.verdicts("wf_nonsense", "--label", "other", project.bats) == (
        2,
        ["REFUSED", "SAME", "REFUSED"],
    )
    project.edit()
    (tmp_path / "note.yaml").write_text(GRAPH.replace("one", "two"))
    done = project.replay("--label", "golden", "--definition", "note.yaml")
    assert done.returncode == 1
    assert re.sub(r"(wf|br)_[\w-]+", "ID", done.stdout).splitlines() == [
        "differs  ID (write)",
        "  In the child inner (round 1), ID:",
        "  think (round 1) is called with other arguments.",
        "    prompt:",
        '    - "On owls"',
        '    + "About owls"',
        "same     ID (write)",
        "differs  ID",
        "  a is called with other arguments.",
        "    prompt:",
        '    - "one"',
        '    + "two"',
    ]
    assert "3 runs: 1 the same, 2 different." in done.stderr
    assert (dump(), set(tmp_path.glob("runs.db*")) <= files) == (before, True)
    assert project.replay().returncode == project.replay("first", app="absent").returncode == 2
    assert project.replay(project.bats, "--definition", "note@1").returncode == 2


def test_an_app_that_exits_as_it_is_imported_passes_nothing(tmp_path):
    (script := tmp_path / "exits_at_once.py").write_text("raise SystemExit(0)")
    with pytest.raises(BadInput, match="failed with SystemExit"):
        load_app(f"{script}:app")


def test_runs_are_read_through_a_server(new_store, tmp_path):
    project = Project(tmp_path, new_store("postgres"))
    assert project.verdicts("--label", "golden") == (0, ["SAME"] * 3)
    project.edit()
    with Server(project.store) as server:
        reader = {"url": server.url, "token": server.token("local", "read")}
        assert project.verdicts("--label", "golden", **reader) == (1, ["DIFFERENT", "SAME", "SAME"])


def test_exports_need_no_store_and_are_tests_that_fail_with_the_same_text(project, tmp_path):
    def export(*ids):
        return branchline("export", *ids, store=project.store).stdout.encode()

    (folder := tmp_path / "runs").mkdir()
    (folder / "owls.jsonl.gz").write_bytes(gzip.compress(export(project.owls)))
    (folder / "rest.jsonl").write_bytes(rest := export(project.bats, project.note))
    (folder / "cut.jsonl").write_bytes(b"".join(rest.splitlines(keepends=True)[:-1]))
    (folder / "log.json").write_text('{"event_type": "STEP_STARTED"}')
    (folder / "README.md").write_text("Not an export.")
    project.edit()
    done = project.replay("runs", store="sqlite:///absent.db")
    verdicts = re.findall(r"^\w+", done.stdout, re.M)
    assert verdicts == ["refused", "refused", "differs", "same", "same"]
    assert "cut off" in done.stdout
    assert "This is not an export" in done.stdout
    assert not (tmp_path / "absent.db").exists()

    (tmp_path / "test_runs.py").write_text(TESTS)
    script = "import pytest; pytest.main(['-q', '--disable-plugin-autoload', '--assert=plain'])"
    printed = project.python("-c", script).stdout
    assert "3 failed, 2 passed" in printed
    assert "test_runs[owls.jsonl.gz]" in printed
    assert re.search(r"^differs.*?(?=^same)", done.stdout, re.M | re.S)[0] in printed
