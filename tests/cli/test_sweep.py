"""Sweeps and their results in the shell."""

import csv
import io
import json
import signal
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from branchline import connect
from branchline.cli import main
from branchline.cli.sweeping.spreadsheet import _written
from tests.support.cli import COMMAND, branchline, environment
from tests.support.scored import PRICES, app, quiz
from tests.support.server import eventually

ROOT = Path(__file__).parents[2]
APP, QUIZ = "tests.support.scored:app", "tests.support.scored:quiz"


@pytest.fixture
def url(new_store):
    return new_store("sqlite")


def invoke(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)], catch_exceptions=False)


def test_a_sweep_of_labelled_runs_is_shown_for_people_programs_and_spreadsheets(url, monkeypatch):
    monkeypatch.setenv("BRANCHLINE_PRICES", PRICES)
    with connect(url, app=app) as client:
        for n, title in enumerate(["=1+1", "red \x1b[31m", "007", "left out"]):
            labels = ["golden"] * (n < 3)
            client.wait(
                client.start(title, definition=quiz, input={"n": n}, labels=labels), timeout=60
            )
    flags = ["--vary", "bonus=-1", "--vary", "model=other", "--scorer", "points", "--app", APP]
    done = branchline("sweep", "--label", "golden", *flags, store=url, cwd=ROOT, prices=PRICES)
    sweep = done.stdout.split()[1]
    assert f"Sweeping 3 runs as {sweep}: baseline, bonus=-1, model=other" in done.stderr
    assert "\x1b" not in done.stdout
    assert "red \\u001b[31m" in done.stdout
    for told in ("-1↓, $1.00", "failed", "held", "cost unknown", "No winner", "Row 2, bonus=-1"):
        assert told in done.stdout

    results = json.loads(
        invoke("results", sweep, "--store", url, "--json", "--only", "worse").stdout
    )
    assert [row["number"] for row in results["rows"]] == [1, 2]
    sample = results["rows"][0]["cells"][1]["samples"][0]["branchId"]
    scored = invoke("score", sample, "points", "-2.5", "--note", "@me", "--store", url)
    assert scored.stdout == "points: -2.5 (@me)\n"

    text = invoke("results", sweep, "--store", url, "--csv").stdout_bytes.decode("utf-8-sig")
    lines = [*csv.DictReader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC)]
    assert [one["title"] for one in lines[::3]] == ["'=1+1", "red \x1b[31m", "'007"]
    assert [one["spent"] for one in lines[:3]] == [3, 1, "unknown"]
    assert [*lines[1].values()][-4:] == [-1, "'+-1 points", -2.5, "'@me"]


@pytest.mark.parametrize(
    "text", ["=A1", " +1", "-", "\tx", "\uff1d1", "'a", "1/2", "1e5", "TRUE", "#N/A"]
)
def test_text_that_a_spreadsheet_would_change_is_marked_as_text(text):
    assert _written(text) == f'"\'{text}"'


def test_a_sweep_of_inputs_stops_at_ctrl_c_and_at_its_limit_and_is_resumed(url, tmp_path):
    gate, inputs, variants = tmp_path / "gate", tmp_path / "in.csv", tmp_path / "variants.yaml"
    inputs.write_text("N;gate\n" + "".join(f"{n};{gate}\n" for n in range(5)))
    variants.write_text("- name: plain\n- name: more\n  input: {bonus: 1}\n")
    flags = ["--inputs", inputs, "--definition", QUIZ, "--variants", variants, "--scorer", "points"]
    with subprocess.Popen(
        [*COMMAND, "sweep", *flags, "--concurrency", "1", "--max-cost", "14"],
        env=environment(store=url, prices=PRICES),
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            eventually(Path(f"{gate}.reached").exists, 60, 0.01)
            process.send_signal(signal.SIGINT)
            assert any("Stopping" in line for line in process.stderr)
        finally:
            gate.touch()
        told = process.stderr.read()
    assert process.returncode == 130
    resume = told.split("To carry on: branchline ")[1].split()

    lacking = branchline(*resume[:2], store=url, check=False)
    assert lacking.returncode == 1
    assert "not loaded" in lacking.stderr
    paused = branchline(*resume, cwd=ROOT, prices=PRICES, check=False)
    assert paused.returncode == 1
    assert "spending limit" in paused.stdout
    assert "--max-cost" in paused.stderr
    ended = branchline(*resume, "--max-cost", "none", "--json", cwd=ROOT, prices=PRICES)
    results = json.loads(ended.stdout)
    assert (results["status"], results["cost"]["spent"]) == ("COMPLETED", 20)
    assert results["variants"][1]["scores"][0]["comparison"]["better"] == 5


def test_a_server_runs_a_sweep_and_keeps_it_from_other_users(server, tmp_path):
    token, file = server.user().token, tmp_path / "d.json"
    module = {"name": "q", "ask": {"prompt": "${{ input.word }}?"}}
    file.write_text(json.dumps({"name": "asks", "modules": [module]}))
    (inputs := tmp_path / "in.jsonl").write_text('{"word": "why"}\n')
    where = ["--url", server.url, "--token", token]
    done = invoke("sweep", "--inputs", inputs, "--definition", file, "--json", *where)
    results = json.loads(done.stdout)
    assert results["rows"][0]["cells"][0]["samples"][0]["problem"] == "why?"
    other = invoke("results", results["id"], "--url", server.url, "--token", server.user().token)
    assert other.exit_code == 1
    assert "no sweep" in other.stderr


@pytest.mark.parametrize(
    ("inputs", "variants", "told"),
    [
        ('{"n": 1}\n\n{"n": "two"}\n', "- name: a", "in, line 3: This is not an input"),
        ("n\n", "- name: a", "in: The file has no inputs"),
        ("n\n1\n", "- name: a\n- name: b\n  sample: 2", "variants:2: [1]: Object contains unknown"),
        ("n\n1\n", "name: a", "variants:1: Expected a list"),
    ],
)
def test_a_bad_line_is_named_before_anything_starts(inputs, variants, told, url, tmp_path):
    (tmp_path / "in").write_text(inputs)
    (tmp_path / "variants").write_text(variants)
    files = ["--inputs", tmp_path / "in", "--variants", tmp_path / "variants"]
    with connect(url) as client:
        done = invoke("sweep", *files, "--definition", QUIZ, "--store", url, "--detach")
        assert done.exit_code == 1
        assert told in done.stderr
        assert not [*client.workflows()]
