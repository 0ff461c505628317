"""What a jump into the middle of a graph of tasks saves, and how long it takes."""

import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks import graphs
from benchmarks.graphs import Task
from benchmarks.measure import Result
from benchmarks.stores import Stores
from branchline import App, Branch, Client, connect

GENERATED_SIZES = (127, 1738)
TRIALS = 3


class Seconds(NamedTuple):
    run: float
    jump: float
    jump_to_end: float


def run(stores: Stores, files: Sequence[Path] = ()) -> Iterator[Result]:
    given = [(path.stem, graphs.read(path)) for path in files]
    for name, tasks in given or [(f"generated-{n}", graphs.layered(n)) for n in GENERATED_SIZES]:
        target = tasks[len(tasks) // 2].name
        again = graphs.with_descendants(tasks, target)
        trials = [measure(stores.new(), tasks, target, again) for _ in range(TRIALS)]
        seconds = Seconds(*map(statistics.median, zip(*trials, strict=True)))
        edges, work = sum(len(task.parents) for task in tasks), sum(task.seconds for task in tasks)
        saved = sum(task.seconds for task in tasks if task.name not in again)
        source = "" if given else "; seeded, as no --graph was given"

        size = f"{len(tasks):,} tasks, {edges:,} edges{source}"
        yield Result(f"{name}: first run", seconds.run, "s", detail=size)
        calls = f"{len(again):,} made, from {target}"
        yield Result(f"{name}: calls saved", len(tasks) - len(again), "calls", detail=calls)
        yield Result(f"{name}: task time saved", saved, "s", detail=f"of {work:,.0f} s")
        yield Result(f"{name}: the jump", seconds.jump * 1e3, "ms")
        yield Result(f"{name}: from the jump to the end", seconds.jump_to_end, "s")


def measure(url: str, tasks: list[Task], target: str, again: set[str]) -> Seconds:
    """Run the graph and jump to `target`, which must call the tasks in `again` and no others."""
    app = App()
    calls: list[tuple[str, list[str]]] = []

    @app.handler
    def task(name: str, parents: list[str]) -> str:
        calls.append((name, parents))
        return name

    with connect(url, app=app) as client:
        definition = client.save_definition(graphs.document("graph", tasks))
        started = time.perf_counter()
        workflow = client.start(definition=definition)
        first = client.wait(workflow)
        run_seconds = time.perf_counter() - started
        _check(client, first, tasks, calls, {task.name for task in tasks})

        calls.clear()
        started = time.perf_counter()
        second = client.jump(workflow, target)
        jumped = time.perf_counter()
        second = client.wait(second)
        ended = time.perf_counter()
        _check(client, second, tasks, calls, again)
    return Seconds(run_seconds, jumped - started, ended - started)


def _check(
    client: Client,
    branch: Branch,
    tasks: list[Task],
    calls: list[tuple[str, list[str]]],
    expected: set[str],
) -> None:
    assert branch.status == "COMPLETED", f"the branch is {branch.status}"
    wanted = sorted((task.name, task.parents) for task in tasks if task.name in expected)
    assert sorted(calls) == wanted, "not each expected task once, with its parents' outputs"

    called = {name: place for place, (name, _) in enumerate(calls)}
    began: dict[str | None, int] = {}
    ended: dict[str | None, int] = {}
    for event in client.events(branch, types=["MODULE_STARTED", "MODULE_COMPLETED"]):
        began.setdefault(event.module_name, event.sequence)
        if event.type == "MODULE_COMPLETED":
            ended[event.module_name] = event.sequence
    for task in tasks:
        for parent in task.parents:
            problem = f"{task.name} came before {parent}"
            assert ended[parent] < began[task.name], problem
            assert parent not in called or called[parent] < called[task.name], problem
