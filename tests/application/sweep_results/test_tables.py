"""Tables of real sweeps, as scores by hand and deletions change them."""

import json

import pytest

from benchmarks import results as noisy
from branchline import BadInput, NotFound, Variant, connect
from branchline.application.storage.keys import Table, under
from branchline.bootstrap import Services
from tests.support.cli import branchline
from tests.support.scored import PRICES, app, points, quiz

VARIANTS = [
    Variant("up", input={"bonus": 100}),
    Variant("down", input={"bonus": -1, "model": "unpriced"}, samples=2),
]


def swept(client, count=4):
    runs = [client.start(f"run {n}", definition=quiz, input={"n": n}) for n in range(count)]
    for run in runs:
        client.wait(run, timeout=60)
    sweep = client.sweep(runs, variants=VARIANTS, scorers=[points], concurrency=16)
    client.wait(sweep, timeout=60)
    return sweep, runs


def numbers(client, sweep, **narrowed):
    return [row.number for row in client.sweep_rows(sweep, **narrowed)]


def stored(url):
    with Services(url) as services:
        services.sweep_results.view.catch_up()
        return services.store.views.scan([under(Table.SWEEP_TABLES), under(Table.SWEEP_LINKS)])


@pytest.fixture(autouse=True)
def prices(monkeypatch):
    monkeypatch.setenv("BRANCHLINE_PRICES", PRICES)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_table_counts_every_cell_and_follows_scores_by_hand_and_deletions(kind, new_store):
    with connect(url := new_store(kind), app=app) as client:
        sweep, runs = swept(client)
        results, rows = client.sweep_results(sweep), [*client.sweep_rows(sweep)]
        baseline, up, down = results.variants
        assert (results.status, results.samples, results.pending) == ("COMPLETED", 16, 0)
        assert [one.name for one in results.scorers] == ["points", "no failure"]
        assert (baseline.cost.spent, up.cost.spent, up.cost.saved) == (12, 4, 8)
        assert (down.cost.spent, results.cost.spent, results.cost.spent_at_least) == (None, None, 4)
        assert (down.completed, down.failed, down.held) == (4, 2, 2)
        gain = up.scores[0].comparison
        assert (gain.better, gain.missing, gain.difference, gain.verdict) == (3, 1, 100, "UNCLEAR")
        assert [row.cells[2].status for row in rows] == ["COMPLETED", "FAILED", "HELD", "COMPLETED"]
        assert "luck" in rows[1].cells[2].samples[0].problem
        assert "pay" in rows[2].cells[2].samples[0].problem
        assert rows[0].cells[1].samples[0].scores[0].note == "+100 points"
        assert "too many" in rows[2].cells[1].samples[0].scores[0].note
        assert numbers(client, sweep, only="failed") == [2, 3]
        assert numbers(client, sweep, only="failed", variant="up") == [3]
        assert numbers(client, sweep, only="worse") == [1, 2, 4]
        assert numbers(client, sweep, only="worse", scorer="points") == [1, 4]
        assert numbers(client, sweep, only="better", limit=2) == [1, 2]
        with pytest.raises(BadInput, match=r"no variant 'Up'\. It has 'baseline', 'up', 'down'"):
            client.sweep_rows(sweep, only="better", variant="Up")
        with pytest.raises(NotFound, match="no sweep"):
            client.sweep_results(runs[0])

        paged, after = [], None
        query = """query($id: ID!, $after: String, $only: RowFilter) { sweep(id: $id) {
          rows(first: 2, after: $after, only: $only) {
            totalCount nodes { number } pageInfo { endCursor hasNextPage } } } }"""
        for only in (None, "WORSE"):
            page = client.graphql(query, id=sweep.id, after=after, only=only)["sweep"]["rows"]
            paged.append((page["totalCount"], [one["number"] for one in page["nodes"]]))
            after = page["pageInfo"]["endCursor"]
        assert paged == [(4, [1, 2]), (3, [4])]

        before, sample = stored(url), rows[0].cells[1].samples[0].branch_id
        client.score(runs[0], "points", True)
        client.score(sample, "points", -1, note="rude")
        results = client.sweep_results(sweep)
        assert [one.name for one in results.scorers] == ["points", "points (by hand)", "no failure"]
        assert results.variants[1].scores[1].comparison.difference == -2
        assert numbers(client, sweep, only="worse", scorer="points (by hand)") == [1]
        assert client.score(sample, "points", None) == client.score(runs[0], "points", None) == []
        assert stored(url) == before

        client.score(sample, "canary", 1)
        client.delete_workflow(runs[0], cascade=True)
        empty, results = next(client.sweep_rows(sweep)), client.sweep_results(sweep)
        assert (empty.workflow_id, empty.title) == (None, None)
        assert {(cell.status, cell.scores[0].mean) for cell in empty.cells} == {("SKIPPED", None)}
        assert (results.variants[1].skipped, results.variants[1].scores[0].scored) == (1, 2)
        assert b"canary" not in repr(kept := stored(url)).encode()

    with Services(url) as services:
        services.store.views.clear()
    assert stored(url) == kept
    with connect(url) as client:
        client.delete_workflow(sweep, cascade=True)
    assert stored(url) == [[], []]


def test_scores_by_hand_move_with_their_branch_and_those_given_here_stand(new_store, tmp_path):
    there, here, file = new_store("sqlite"), new_store("sqlite"), tmp_path / "run.jsonl"
    with connect(there) as client:
        run = client.start()
        head = client.branch(run)
        client.score(run, "tone", 0.5, note="é\n", idempotency_key="k")
        scores = client.score(run, "Helpful", True)
        assert [(one.name, one.value) for one in scores] == [("Helpful", 1), ("tone", 0.5)]
        assert client.score(run, "tone", 0.5, note="é\n", idempotency_key="k") == scores
        assert client.branch(run) == head
        for name, value in [("", 1), ("a\n", 1), ("a", float("nan")), ("a", "1"), ("a", 1e200)]:
            with pytest.raises(BadInput):
                client.score(run, name, value)
    file.write_text(branchline("export", run.id, store=there).stdout)
    branchline("import", str(file), store=here)
    with connect(here) as client:
        assert client.score(run, "tone", None) == scores[:1]
    branchline("import", str(file), store=here)
    left = branchline("score", run.id, "other", "--off", "--json", store=here).stdout
    assert json.loads(left) == [{"name": "Helpful", "value": 1, "note": None, "byHand": True}]
    branchline("verify", store=here)


def test_through_the_engine_identical_variants_have_no_winner_and_a_real_gain_has():
    with connect("memory://", app=noisy.app) as client:
        assert noisy.winners(client, range(3), noisy.SAME, runs=10) == [None] * 3
        assert noisy.winners(client, range(3, 4), noisy.GAIN) == ["fix"]
