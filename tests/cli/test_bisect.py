"""`branchline bisect`, on a store and through a server."""

import json

from branchline import connect
from tests.support.cli import branchline
from tests.support.server import Server
from tests.support.sweeps import PRICES

AGENT = """
from pathlib import Path

import branchline

app = branchline.App()


@app.task
def step(folder: str, n: int) -> bool:
    branchline.current_call().report_usage(input_tokens=1, output_tokens=0, model="dear")
    return not (n == 1 and Path(folder, "slip").exists())


@app.task
def is_right(result: bool) -> bool:
    return result


@app.workflow
def flow(folder: str) -> bool:
    return all([step(folder, n) for n in range(3)])
"""


def test_it_pauses_at_its_limit_here_and_is_carried_on_through_a_server(tmp_path):
    (tmp_path / "agent.py").write_text(AGENT)
    (slip := tmp_path / "slip").touch()
    store, app = f"sqlite:///{tmp_path}/store.db", f"{tmp_path}/agent.py:app"
    here = {"store": store, "prices": PRICES, "user": "ada"}
    given = json.dumps({"folder": str(tmp_path)})
    branchline("run", f"{tmp_path}/agent.py:flow", "--input", given, **here)
    slip.unlink()
    with connect(store, user="ada") as client:
        [run] = client.workflows()

    asked = ("bisect", run.id, "--check", "is_right")
    assert "Give --app" in branchline(*asked, check=False, **here).stderr
    paused = branchline(*asked, "--app", app, "--max-cost", "10", "--json", check=False, **here)
    found = json.loads(paused.stdout)
    assert (paused.returncode, found["status"], found["outcome"]) == (1, "PAUSED", "UNFINISHED")
    assert "spending limit" in found["explanation"]

    with Server(store, options=("--app", app), prices=PRICES) as server:
        there = {"url": server.url, "token": server.token("ada")}
        done = branchline("bisect", found["id"], "--max-cost", "none", **there)
        assert "It goes wrong at step (round 2)" in done.stdout
        assert "5 of 5 good  from step (round 1)" in done.stdout
        with connect(server.url, token=there["token"]) as client:
            assert client.bisect(run, check="is_right").call.rounds == [2]
    for command in ("bisect", "results"):
        assert branchline(command, found["id"], **here).stdout == done.stdout
