"""Opening a sweep's table as it grows, and how often noise alone is called a winner."""

import random
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.measure import Result, Trial, compare, medians
from benchmarks.stores import Stores
from branchline import App, Client, Variant, Workflow, connect

SMALL, LARGE = (20, 2), (1000, 5)
SEEDS, RUNS = 100, 20

_OPEN = """query($id: ID!, $only: RowFilter) { sweep(id: $id) {
  status pending winner cost { spent saved } scorers { name }
  variants { name completed failed held meanDurationMs cost { spent saved }
    scores { mean comparison { better worse same difference low high verdict } } }
  rows(first: 20, only: $only) { totalCount nodes { number title cells {
    status durationMs cost { spent } scores { mean change } samples { branchId } } } }
} }"""

app = App()
_draws = Counter[tuple[int, int]]()


@app.task
def guess(seed: int, number: int, chance: float) -> bool:
    _draws[seed, number] += 1
    return random.Random(f"{seed} {number} {_draws[seed, number]}").random() < chance


@app.task
def is_right(result: bool) -> bool:
    return result


@app.workflow
def agent(seed: int, number: int, chance: float = 0.5) -> bool:
    return guess(seed, number, chance)


def run(stores: Stores) -> Iterator[Result]:
    yield from tables(stores.new())
    with connect(stores.new(), app=app) as client:
        same = [Variant("a", again=True), Variant("b", again=True)]
        found = [winner(client, seed, same) for seed in range(SEEDS)]
        yield Result(f"identical variants: winners in {SEEDS} seeds", _named(found), "seeds", 10)
        gain = [Variant("fix", input={"chance": 0.95})]
        found = [winner(client, seed, gain) for seed in range(SEEDS, 2 * SEEDS)]
        yield Result(f"from 50% to 95% on {RUNS} runs: found in", found.count("fix"), "seeds")


def winner(client: Client, seed: int, variants: list[Variant], runs: int = RUNS) -> str | None:
    # One at a time, so that a seed gives each variant the same draws every time.
    client.wait(sweep := _sweep(client, seed, runs, variants, concurrency=1), timeout=600)
    results = client.sweep_results(sweep)
    if any(one.scores[0].scored < runs for one in results.variants):
        raise RuntimeError(f"Sweep {sweep.id} has left cells without a score.")
    return results.winner


def tables(url: str) -> Iterator[Result]:
    sizes = "{} by {}, then {:,} by {}".format(*SMALL, *LARGE)
    with connect(url, app=app) as client:
        client.wait(small := _table(client, *SMALL), timeout=600)
        large = _table(client, *LARGE)
        # Once it has a full page. Both then wait for the same busy engine.
        while client.sweep_results(large).variants[-1].completed < SMALL[0]:
            time.sleep(0.1)
        yield compare(f"while it runs: {sizes}", *_opening(client, small, large), 2, rounds=30)
        client.wait(large, timeout=3600)
        yield compare(f"table: {sizes}", *_opening(client, small, large), 2, rounds=50)
        [worse] = medians(*_opening(client, large, only="WORSE"), rounds=50)
        yield Result("the large one's first 20 rows that got worse", worse, "ms")
    times = [[_in_a_fresh_process(url, one) for one in (small, large)] for _ in range(5)]
    few, many = map(statistics.median, zip(*times, strict=True))
    yield Result(
        f"fresh process: {sizes}", many / few, "times", 2, f"{few:.2f} ms, then {many:.2f} ms"
    )


def _named(winners: list[str | None]) -> int:
    return len(winners) - winners.count(None)


def _sweep(
    client: Client, seed: int, runs: int, variants: list[Variant], concurrency: int
) -> Workflow:
    started = [
        client.start(definition=agent, input={"seed": seed, "number": n}) for n in range(runs)
    ]
    for one in started:
        client.wait(one, timeout=600)
    return client.sweep(started, variants=variants, scorers=[is_right], concurrency=concurrency)


def _table(client: Client, runs: int, columns: int) -> Workflow:
    variants = [Variant(f"v{n}", again=True) for n in range(columns)]
    return _sweep(client, -runs, runs, variants, concurrency=16)


def _opening(client: Client, *sweeps: Workflow, only: str | None = None) -> list[Trial]:
    def trial(sweep: Workflow) -> Trial:
        return lambda _: lambda: client.graphql(_OPEN, id=sweep.id, only=only)

    return [*map(trial, sweeps)]


def _in_a_fresh_process(url: str, sweep: Workflow) -> float:
    command = [sys.executable, "-m", __name__, url, sweep.id]
    return float(subprocess.run(command, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    with connect(sys.argv[1]) as fresh:
        fresh.graphql("{ __typename }")  # building the schema would dwarf what is compared
        began = time.perf_counter()
        fresh.graphql(_OPEN, id=sys.argv[2])
        print((time.perf_counter() - began) * 1e3)
