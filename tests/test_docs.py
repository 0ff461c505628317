"""The code in the docs runs, and the docs cover what exists."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from graphql import build_schema, parse, validate

from branchline.bootstrap.services import _FORMS
from branchline.cli import main
from branchline.settings import Settings
from tests.support import fork_server
from tests.support.cli import branchline, environment
from tests.support.models import CHAT, openai_model
from tests.support.remote import Reply
from tests.support.server import Server
from tests.support.worker import Worker

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *ROOT.glob("examples/*/*.md")]
PYTHON = [sys.executable, "-c"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def run(command, script, folder, **variables):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = fork_server.run(
        [*command, script], cwd=folder, env=environment() | {"PATH": path} | variables
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def code(page):
    return "".join(blocks(page, "python"))


def shown(page):
    return "".join(blocks(page, "text"))


def run_against(remote, page, folder, **variables):
    """Run a page's code with a local service in the place of every host that it names."""
    script = re.sub(r"https://[\w.]+", remote.url, code(page))
    return run(PYTHON, script, folder, BRANCHLINE_ALLOW_HOSTS="127.0.0.1", **variables)


def test_the_readme_runs_edits_and_reruns_as_it_shows(tmp_path):
    (tmp_path / "birds.py").write_text(code("README.md").replace("sleep(1)", "sleep(0)"))
    [commands] = (one for one in blocks("README.md", "sh") if "birds" in one)
    printed = run(["sh", "-ec"], commands, tmp_path)
    assert re.sub(r"Saved [\d.]+ s", "Saved 2.0 s", printed) == shown("README.md")


def test_the_fan_out_tables_page_runs(tmp_path):
    run(PYTHON, code("docs/reference/fan-out-tables.md"), tmp_path)
    assert (tmp_path / "branchline.db").exists()


@pytest.mark.parametrize(
    "page",
    [
        f"docs/{name}.md"
        for name in ("async", "concepts", "engine", "functions", "langgraph", "memory")
    ],
)
def test_a_guide_prints_what_it_shows(page, tmp_path):
    assert run(PYTHON, code(page), tmp_path) == shown(page)


def test_the_deletion_guide_prints_what_it_shows(tmp_path):
    page = "docs/deletion.md"
    printed = run(PYTHON, code(page), tmp_path)
    printed += run(["sh", "-ec"], "".join(blocks(page, "sh")), tmp_path)
    assert re.sub(r"(wf|br)_[0-9a-f-]{36}", r"\1_…", printed) == shown(page)


def test_the_catalog_guide_prints_what_it_shows(remote, tmp_path):
    page = "docs/catalog.md"
    for city in ("Oslo", "Rome"):
        remote.routes[f"/v1/cities/{city}"] = lambda _, city=city: Reply(
            {"city": city, "sky": "clear"}
        )
    assert run_against(remote, page, tmp_path, WEATHER_KEY="a-weather-key") == shown(page)
    assert remote.at("/v1/cities/Oslo")[0].headers["authorization"] == "Bearer a-weather-key"


def test_the_chat_guide_prints_what_it_shows(remote, tmp_path):
    page = "docs/conversations.md"
    remote.routes[CHAT] = openai_model(
        lambda body: f"{body['messages'][-1]['content']} hunt by ear."
    )
    assert run_against(remote, page, tmp_path, MODEL_API_KEY="a-model-key") == shown(page)


def test_the_workers_guide_prints_what_it_shows(new_store, tmp_path):
    page, store, app = "docs/workers.md", new_store("postgres"), tmp_path / "pipeline.py"
    handlers, script = blocks(page, "python")
    app.write_text(handlers)
    (tmp_path / "poster.yaml").write_text(blocks(page, "yaml")[0])
    usual, gpu = re.findall(
        r"^branchline worker --app pipeline:app (.*)", "".join(blocks(page, "sh")), re.M
    )
    with Worker(store, *usual.split(), app=app), Worker(store, *gpu.split(), app=app):
        assert run(PYTHON, script, tmp_path, BRANCHLINE_STORE=store) == shown(page)


def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    page = "docs/tutorial.md"
    run(PYTHON, code(page), tmp_path)
    printed = run(["sh", "-ec"], "".join(blocks(page, "sh")), tmp_path)
    assert re.sub(r"(wf|br)_[0-9a-f-]{36}", r"\1_…", printed) == shown(page)
    with Server(f"sqlite:///{tmp_path}/branchline.db") as server:
        [workflow] = server.user("local").ask(blocks(page, "graphql")[0])["workflows"]["nodes"]
    assert len({branch["state"]["pitch"] for branch in workflow["branches"]["nodes"]}) == 4


def test_the_sweeps_guide_goes_from_a_bad_run_to_a_fix_as_it_shows(tmp_path):
    page, agent = "docs/sweeps.md", tmp_path / "agent.py"
    shutil.copytree(ROOT / "examples/support_agent", tmp_path, dirs_exist_ok=True)
    traffic, checks = blocks(page, "python")
    (tmp_path / "checks.py").write_text(checks)
    find, bisect, sweep, keep = blocks(page, "sh")
    [edit] = blocks(page, "diff")
    before, after = (re.sub(mark, "", edit, flags=re.M) for mark in (r"^\+.*\n|^ ", r"^[+ ]"))

    def follow(commands, bad="", **options):
        # Not through a shell, where each would spend a second on its imports.
        lines = re.findall(r"^branchline (.*)", commands.replace("$bad", bad), re.M)
        options |= {"cwd": tmp_path, "prices": tmp_path / "prices.json"}
        return [branchline(*shlex.split(line), **options) for line in lines]

    run(PYTHON, traffic, tmp_path)
    [found] = follow(find)
    bad, careless = found.stdout.split()[0], agent.read_text()
    steps = [[found], follow(bisect, bad)]
    agent.write_text(careless.replace(before, after))
    steps += [follow(sweep), follow(keep, bad)]
    agent.write_text(careless)
    steps.append(follow(keep.splitlines()[-1], check=False))

    assert steps[-1][0].returncode == 1
    for step, text in zip(steps, blocks(page, "text"), strict=True):
        printed = " ".join(word for done in step for word in done.stdout.split())
        assert re.fullmatch(re.escape(" ".join(text.split())).replace("…", ".*?"), printed), printed


def test_every_graphql_example_fits_the_schema():
    schema = build_schema((ROOT / "schema.graphql").read_text())
    examples = [example for page in PAGES for example in blocks(page, "graphql")]
    assert examples
    assert [error for example in examples for error in validate(schema, parse(example))] == []


def test_every_command_shown_has_the_flags_that_it_is_given():
    scripts = "".join(script for page in PAGES for script in blocks(page, "sh"))
    commands = re.findall(r"^branchline ([\w-]+)([^|#\n]*)", scripts, re.M)
    assert commands
    for name, arguments in commands:
        options = main.get_command(None, name).params
        known = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r" (--[\w-]+)", arguments)) <= known, name


def test_every_source_path_in_the_docs_exists():
    text = "".join(page.read_text() for page in PAGES)
    paths = re.findall(
        r"`((?:domain|application|adapters|schema|server|client|cli)/[\w/]*(?:/|\.py))`", text
    )
    assert paths
    assert [path for path in paths if not (ROOT / "branchline" / path).exists()] == []


def test_the_architecture_page_names_every_subject():
    page = (ROOT / "docs/architecture.md").read_text()
    for layer in ("application", "domain"):
        table = page.partition(f"| In `{layer}/`")[2].partition("\n\n")[0]
        packages = (ROOT / "branchline" / layer).glob("*/__init__.py")
        assert set(re.findall(r"`(\w+)/`", table)) == {file.parent.name for file in packages}


def test_every_setting_is_documented():
    page = (ROOT / "docs/reference/settings.md").read_text()
    documented = {name.lower() for name in re.findall(r"BRANCHLINE_(\w+)", page)}
    assert documented == set(Settings.model_fields)


def test_every_stored_topic_is_documented():
    page = (ROOT / "docs/reference/storage.md").read_text()
    assert set(re.findall(r"`([\w.]+)/\d+`", page)) == {form.name for form in _FORMS}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M) if heading else []
        anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
        if not linked.exists() or (heading and heading not in anchors):
            broken.append(f"{target}#{heading}")
    assert broken == []
