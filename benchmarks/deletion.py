"""What deleting and purging cost, to whoever does it and to everybody else."""

import multiprocessing
import statistics
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from multiprocessing.synchronize import Event
from uuid import uuid4

import psycopg

from benchmarks.measure import Result, Trial, compare, medians
from benchmarks.runs import event, long_run
from benchmarks.stores import Stores
from branchline import App, Client, NewEvent, connect
from branchline.application.deletion.retention import RetentionPolicy
from branchline.bootstrap import Engine, Services
from branchline.client.embedded import EmbeddedClient

LARGE = 100_000
ROUNDS = 3
RUNS_A_PERIOD = 100
PERIODS = 12
_SECONDS_OF_BASELINE = 2


def run(stores: Stores) -> Iterator[Result]:
    yield from _by_size(stores)
    yield from _other_writers(stores)
    yield from _steady_size(stores)


def _by_size(stores: Stores) -> Iterator[Result]:
    with Services(stores.new()) as small, Services(large_url := stores.new()) as large:

        def deleting(services: Services, events: int) -> Trial:
            client = EmbeddedClient(services, "bench")

            def prepare(_: int) -> Callable[[], object]:
                services.deletion.purge()
                return partial(client.delete_workflow, long_run(client, events))

            return prepare

        def purging(services: Services, events: int) -> Trial:
            prepare = deleting(services, events)
            return lambda number: (prepare(number)(), services.deletion.purge)[1]

        sides = deleting(small, 100), deleting(large, LARGE)
        yield compare(f"delete, 100 to {LARGE:,} events", *sides, at_most=1.5, rounds=ROUNDS + 2)

        tenth, whole = medians(purging(small, LARGE // 10), purging(large, LARGE), rounds=ROUNDS)
        name = f"purge for each event, {LARGE // 10:,} to {LARGE:,}"
        yield Result(name, whole / tenth / 10, "times", 1.5, f"{tenth:.0f} ms, then {whole:.0f} ms")

        for _ in range(ROUNDS):
            long_run(EmbeddedClient(large, "bench"), LARGE)
        with Services(stores.new()) as empty:
            alone, among = medians(purging(empty, 1000), purging(large, 1000), rounds=9)
        detail = f"{alone:.0f} ms, then {among:.0f} ms in {stores.bytes_in(large_url) / 1e6:.0f} MB"
        name = f"purge of 1,000, alone to among {ROUNDS * LARGE:,}"
        yield Result(name, among / alone, "times", 1.5, detail)


def _other_writers(stores: Stores) -> Iterator[Result]:
    with Services(stores.new(), engine=Engine(App())) as services:
        client = EmbeddedClient(services, "bench")
        doomed = long_run(client, LARGE)
        time.sleep(2)  # the engine's followers catch up
        before = _writing(client)
        client.delete_workflow(doomed)
        traces = services.deletion.traces
        while not traces.lists_orders():
            time.sleep(0.01)
        during = _writing(client, traces.lists_orders)
        yield _slowdown("a writer beside the engine's purge", before, during, _writing(client))

    processes = multiprocessing.get_context("spawn")
    ready, go, done = processes.Event(), processes.Event(), processes.Event()
    with connect(url := stores.new()) as writer:
        writer.delete_workflow(long_run(writer, LARGE))
        purge = processes.Process(target=_purge, args=(url, ready, go, done))
        purge.start()
        ready.wait(60)
        before = _writing(writer)
        go.set()
        during = _writing(writer, lambda: purge.is_alive() and not done.is_set())
        purge.join()
        if purge.exitcode:
            raise RuntimeError("The purge failed.")
        yield _slowdown("a writer beside `purge`", before, during, _writing(writer))


def _purge(url: str, ready: Event, go: Event, done: Event) -> None:
    with Services(url) as services:
        ready.set()
        go.wait()
        services.deletion.purge()
        done.set()


def _writing(client: Client, goes_on: Callable[[], bool] | None = None) -> list[float]:
    """The milliseconds of each of a writer's commits, made one straight after another."""
    branch, times = client.start().current_branch_id, list[float]()
    deadline = time.monotonic() + _SECONDS_OF_BASELINE
    while not times or (goes_on() if goes_on else time.monotonic() < deadline):
        for _ in range(20):
            began = time.perf_counter()
            client.record(branch, event(len(times)))
            times.append((time.perf_counter() - began) * 1e3)
    return times


def _slowdown(name: str, before: list[float], during: list[float], after: list[float]) -> Result:
    """By the mean, which counts every stall."""
    usual, slowed = statistics.mean(before + after), statistics.mean(during)
    detail = (
        f"{usual:.2f} ms, then {slowed:.2f} ms for {sum(during) / 1e3:.1f} s, "
        f"at worst {max(during):.0f} ms"
    )
    return Result(name, slowed / usual, "times", 1.5, detail)


def _steady_size(stores: Stores) -> Iterator[Result]:
    """Each period's runs expire at its end. They have 100 events, and a key for most commits."""
    sizes, events = [], [*map(event, range(99))]
    with Services(url := stores.new()) as services:
        client, empty = EmbeddedClient(services, "bench"), stores.bytes_in(url)
        for _ in range(PERIODS):
            for _ in range(RUNS_A_PERIOD):
                branch = client.start(idempotency_key=str(uuid4())).current_branch_id
                for first in range(0, len(events), 20):
                    client.record(branch, *events[first : first + 20], idempotency_key=str(uuid4()))
                client.record(branch, NewEvent("WORKFLOW_COMPLETED"))
            sizes.append(stores.bytes_in(url) - empty)
            list(services.deletion.retention.sweep(RetentionPolicy(own=timedelta(0))))
            services.deletion.purge()
            if url.startswith("postgres"):  # for autovacuum, and the engine's next purge
                with psycopg.connect(url, autocommit=True) as connection:
                    connection.execute("VACUUM")
                services.deletion.purge()
    later = PERIODS // 2
    growth = (sizes[-1] - sizes[-1 - later]) / (later * RUNS_A_PERIOD)
    live = sizes[0] / RUNS_A_PERIOD
    detail = f"{growth:,.0f} bytes stay of a run's {live:,.0f}"
    yield Result("growth under retention, against none", growth / live, "times", 0.05, detail)
