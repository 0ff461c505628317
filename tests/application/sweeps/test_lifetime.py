"""A sweep that is killed, deleted, exported or copied."""

import threading
from collections import Counter
from contextlib import ExitStack
from functools import partial

import pytest

from branchline import NotFound, Variant, connect
from tests.support import sweeps
from tests.support.canaries import holding
from tests.support.cli import branchline
from tests.support.server import Server, eventually
from tests.support.sweeps import calls_in, column, state, stopped, until_stalled
from tests.support.upkeep import problems
from tests.support.worker import Worker

TERSE = Variant("terse", input={"style": "terse"})
APP = "tests.support.sweeps:app"


def recorded(url, folder, count):
    with connect(url, app=sweeps.app) as client:
        given = [{"folder": str(folder), "n": n} for n in range(count)]
        runs = [client.start(definition=sweeps.desk, input=one) for one in given]
        assert {client.wait(run, timeout=60).status for run in runs} == {"COMPLETED"}
    (folder / "calls").write_text("")
    return runs


def test_a_killed_sweep_resumes_without_paying_twice(durable_url, tmp_path):
    """On SQLite the server is started again. On Postgres a second worker is there all along."""
    runs, stall = recorded(durable_url, tmp_path, 12), tmp_path / "stall"
    stall.touch()
    with ExitStack() as running, connect(durable_url) as client:
        is_alone = durable_url.startswith("sqlite")
        engine = partial(Server if is_alone else Worker, durable_url, app=APP)
        workers = [running.enter_context(engine()) for _ in range(1 if is_alone else 2)]
        sweep = client.sweep(runs, variants=[TERSE], scorers=["is_terse"], concurrency=3)
        [(*_, pid)] = until_stalled(tmp_path)
        next(one for one in workers if one.process.pid == int(pid)).stop(kill=True)
        paid_for = {
            event.data["branchId"]
            for event in client.events(sweep)
            if event.data.get("status") == "COMPLETED"
        }
        stall.unlink()
        if is_alone:
            running.enter_context(engine())
        assert client.wait(sweep, timeout=60).status == "COMPLETED"

        calls = calls_in(tmp_path)
        by_branch = Counter(branch for _, branch, _ in calls)
        made = Counter(what.split()[0] for what, _ in {tuple(one[:2]) for one in calls})
        assert made == {"say": 12, "is_terse": 24}
        # Only a call that was under way, and so has no result, is made again.
        again = {branch for branch, count in by_branch.items() if count > 1}
        assert 1 <= len(again) <= 3
        assert len(paid_for) > 3
        assert not again & paid_for
        assert [len([*client.branches(run)]) for run in runs] == [2] * 12
        assert [client.branch(run).id for run in runs] == [run.current_branch_id for run in runs]


@pytest.mark.parametrize("how", ["import", "copy"])
def test_a_sweep_from_another_store_waits_to_be_resumed(how, new_store, tmp_path):
    source, target, file = new_store("sqlite"), new_store("sqlite"), str(tmp_path / "sweep.jsonl")
    runs = recorded(source, tmp_path, 2)
    with connect(source) as client:
        sweep = client.sweep(runs, variants=[TERSE], scorers=["is_terse"])
    if how == "copy":
        branchline("copy", source, target)
    else:
        branchline("export", sweep.id, "--output", file, store=source)
        branchline("import", file, store=target)

    with connect(target, app=sweeps.app) as client:
        assert client.wait(sweep, timeout=60).status == "PAUSED"
        assert ([one.data["cause"] for one in client.events(sweep)], calls_in(tmp_path)) == (
            ["MOVED"],
            [],
        )
        client.resume(sweep)
        assert client.wait(sweep, timeout=60).status == "COMPLETED"
        events = list(client.events(sweep))
    assert len(calls_in(tmp_path)) == 6
    if how == "import":
        branchline("export", sweep.id, "--output", f"{file}.2", store=target)
        branchline("import", f"{file}.2", store=source)
        with connect(source) as client:
            assert list(client.events(sweep)) == events
            assert scorings(client) == 4


def gated(bench, at):
    reached, gate = threading.Event(), threading.Event()
    bench.before_saying = lambda n, style: n == at * 10 and (reached.set(), gate.wait(30))
    return reached, gate


def scorings(client):
    listed = client.graphql("{ workflows(purpose: SCORING) { totalCount } }")
    return listed["workflows"]["totalCount"]


def test_deleting_a_run_or_a_sample_in_mid_flight_marks_only_those_and_leaves_no_text(bench):
    client, (reached, gate) = bench.client, gated(bench, at=1)

    @bench.task
    def same(result, baseline, input, calls, expected):
        return {"score": result == baseline, "note": f"{result} {expected}"}

    inputs = [{"n": n, "style": f"zq{n}qz", "expected": f"zq{n}qz!"} for n in range(4)]
    asked = {"inputs": inputs, "definition": bench.reply, "scorers": [same], "concurrency": 1}
    sweep = client.sweep(variants=[Variant("today"), TERSE], **asked)
    assert reached.wait(30)
    rows = state(bench.services, sweep).spec.rows
    assert holding(bench.services.store, "memory://", "zq0qz")
    reached.clear()
    bench.before_saying = lambda n, style: style == "terse" and (reached.set(), gate.wait(30))
    for row in reversed(rows[:3]):  # one that has not begun, one under way, and one that is done
        client.delete_workflow(row.workflow_id)
    assert reached.wait(30)
    [sample] = state(bench.services, sweep).under_way.values()
    client.delete_branch(sample.branch_id)
    gate.set()

    found = stopped(bench, sweep)
    assert column(found, 0) == ["COMPLETED", "DELETED", "DELETED", "COMPLETED"]
    assert (column(found, 1), scorings(client)) == (["COMPLETED", *["DELETED"] * 3], 1)
    bench.services.deletion.purge()
    left = [bool(holding(bench.services.store, "memory://", f"zq{n}qz")) for n in range(4)]
    assert (left, problems(bench.services)) == ([False, False, False, True], [])


def test_deleting_a_sweep_takes_its_samples_but_for_those_taken_up(bench):
    client, (reached, gate) = bench.client, gated(bench, at=4)
    asked = {"definition": bench.reply, "scorers": [bench.is_terse], "concurrency": 1}
    inputs = [{"n": n} for n in range(6)]
    sweep = client.sweep(inputs=inputs, variants=[Variant("today"), TERSE], **asked)
    assert reached.wait(30)
    found = state(bench.services, sweep)
    runs = [row.workflow_id for row in found.spec.rows]
    current, named, forked, unused = column(found, 1, "branch_id")

    client.switch(current)
    client.rename_branch(named, "a good one")
    client.wait(client.fork(forked, at_sequence=1))
    preview = client.preview_deletion(sweep)
    assert (preview.workflows, preview.branches) == (1 + 8 + 1, 1 + 8 + 1 + 1)
    client.delete_workflow(sweep)
    gate.set()

    assert {one.id for one in client.workflows()} == set(runs[:5])
    assert bench.result(runs[4]) == "plain 40"
    assert [len([*client.branches(run)]) for run in runs[:5]] == [2, 2, 3, 1, 1]
    with pytest.raises(NotFound):
        client.branch(unused)
    bench.services.deletion.purge()
    eventually(lambda: not holding(bench.services.store, "memory://", f"p{sweep.id}"))
    assert (scorings(client), problems(bench.services)) == (0, [])
