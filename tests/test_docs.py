"""The code in the docs runs, and the docs cover what exists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from branchline.bootstrap import _FORMS
from branchline.settings import Settings
from tests.support.cli import environment
from tests.support.server import Server

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def run(command, script, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [*command, script],
        cwd=folder,
        env=environment() | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readmes_example_runs(tmp_path):
    run([sys.executable, "-c"], blocks("README.md", "python")[0], tmp_path)
    assert (tmp_path / "branchline.db").exists()


def test_the_conversations_page_runs(tmp_path):
    run([sys.executable, "-c"], "".join(blocks("docs/conversations.md", "python")), tmp_path)
    assert (tmp_path / "branchline.db").exists()


def test_the_memory_page_runs(tmp_path):
    check = "assert [one.kind for one in found] == ['ALTERNATIVE']"
    [shown] = blocks("docs/memory.md", "python")
    run(
        [sys.executable, "-c"],
        f"{shown}    found = client.search_episodes('bee')\n{check}",
        tmp_path,
    )


def test_the_engines_page_runs(tmp_path):
    run([sys.executable, "-c"], "".join(blocks("docs/engine.md", "python")), tmp_path)
    assert "COMPLETED" in run(["sh", "-ec"], "branchline list", tmp_path)


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    page = "docs/tutorial.md"
    run([sys.executable, "-c"], "".join(blocks(page, "python")), tmp_path)
    printed = run(["sh", "-ec"], "".join(blocks(page, "sh")), tmp_path)
    assert re.sub(r"(wf|br)_[0-9a-f-]{36}", r"\1_…", printed) == "".join(blocks(page, "text"))
    with Server(f"sqlite:///{tmp_path}/branchline.db") as server:
        [workflow] = server.user("local").ask(blocks(page, "graphql")[0])["workflows"]["nodes"]
    assert len({branch["state"]["pitch"] for branch in workflow["branches"]["nodes"]}) == 4


def test_every_setting_is_documented():
    page = (ROOT / "docs/reference/settings.md").read_text()
    documented = {name.lower() for name in re.findall(r"BRANCHLINE_(\w+)", page)}
    assert documented == set(Settings.model_fields)


def test_every_stored_topic_is_documented():
    page = (ROOT / "docs/reference/storage.md").read_text()
    assert set(re.findall(r"`([\w.]+)/\d+`", page)) == {form.name for form in _FORMS}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M) if heading else []
        anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        if not linked.exists() or (heading and heading not in anchors):
            broken.append(f"{target}#{heading}")
    assert broken == []
