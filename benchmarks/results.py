"""Opening a sweep's table as it grows, and how often noise alone is called a winner."""

import random
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.debugger import sweep_pages
from benchmarks.measure import Result, Trial, compare, medians
from benchmarks.stores import Stores
from branchline import App, Client, Variant, Workflow, connect

SMALL, LARGE = (20, 2), (1000, 5)
SEEDS, RUNS = 100, 20
SAME = [Variant("a", again=True), Variant("b", again=True)]
GAIN = [Variant("today"), Variant("fix", input={"chance": 0.95})]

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
        named = SEEDS - winners(client, range(SEEDS), SAME).count(None)
        yield Result(f"identical variants: winners in {SEEDS} seeds", named, "seeds", 10)
        found = winners(client, range(SEEDS, 2 * SEEDS), GAIN).count("fix")
        yield Result(f"from 50% to 95% on {RUNS} runs: found in", found, "seeds")


def winners(
    client: Client, seeds: range, variants: list[Variant], runs: int = RUNS
) -> list[str | None]:
    """The second variant waits for the first one's run, so a seed's draws are always the same."""
    found = []
    for seed in seeds:
        inputs = [{"seed": seed, "number": number} for number in range(runs)]
        sweep = client.sweep(
            inputs=inputs, definition=agent, variants=variants, scorers=[is_right], concurrency=runs
        )
        client.wait(sweep, timeout=600)
        results = client.sweep_results(sweep)
        if any(one.scores[0].scored < runs for one in results.variants):
            raise RuntimeError(f"Sweep {sweep.id} has left cells without a score.")
        found.append(results.winner)
    return found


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
    yield sweep_pages(url, f"in the browser: {sizes}", small, large)


def _table(client: Client, runs: int, columns: int) -> Workflow:
    inputs = ({"seed": -runs, "number": number} for number in range(runs))
    started = [client.start(definition=agent, input=one) for one in inputs]
    for one in started:
        client.wait(one, timeout=600)
    variants = [Variant(f"v{n}", again=True) for n in range(columns)]
    return client.sweep(started, variants=variants, scorers=[is_right], concurrency=16)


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
