"""`workflows(text:)`: a search's time as runs grow in number, and what its index costs writers.

BENCH_SCALE multiplies the numbers of runs and of requests.
"""

import os
import re
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import Result, Trial, compare
from benchmarks.prose import Prose
from benchmarks.stores import Stores
from branchline import completed
from branchline.application.history.commands import start_workflow
from branchline.application.process.clock import system_clock
from branchline.application.storage.keys import Table, rows_in, under
from branchline.bootstrap import Services
from branchline.domain.history.events import Draft, EventType, Trace
from branchline.domain.history.workflow import Details
from branchline.domain.ids import compose_event_id
from tests.support.history import client_of
from tests.support.server import Server, User

SCALE = float(os.environ.get("BENCH_SCALE", "1"))
SIZES = (round(10_000 * SCALE), round(100_000 * SCALE))
WORDS_A_KILOBYTE = 146
CLIENTS = 8
ROUNDS = 5
PAGES = Path(__file__).parent.parent / "debugger/src/debugger"

prose = Prose()


def run(stores: Stores) -> Iterator[Result]:
    yield from _searches(stores)
    yield from _in_one_process(stores)
    yield from _in_a_server(stores)


def _searches(stores: Stores) -> Iterator[Result]:
    ranked, query = prose.vocabulary, _list_query()
    texts: dict[str, Callable[[int], str]] = {
        "an id in one run": lambda n: f"ORD-{n}",
        "a word in 10 runs": lambda n: f"rare{n}",
        "a word in 1 run of 100": lambda n: ranked[600 + n],
        "a word in most runs": lambda n: ranked[n % 3],
        "an id and a common word": lambda n: f"{ranked[0]} ORD-{n}",
        "two words, each in 1 run of 20": lambda n: f"{ranked[100 + n]} {ranked[140 + n]}",
        "a word in none": lambda n: f"absent{n}",
    }
    with Services(stores.new()) as few, Services(stores.new()) as many:
        for services, size in zip((few, many), SIZES, strict=True):
            _fill(services, size)
            services.history.list_view.catch_up()
            seconds = _seconds(services.search.index.catch_up)
            yield Result(f"indexing {size:,} runs from nothing", seconds, "s")
        tables = (under(one.value) for one in Table if one.name.startswith("TEXT_"))
        held = sum(len(k + v) for keys in tables for k, v in rows_in(many.store.views, keys))
        yield Result("the index, for a run of 500 bytes of text", held / SIZES[1], "bytes")
        for name, text in texts.items():
            small, large = (_searching(one, query, text) for one in (few, many))
            yield compare(name, small, large, at_most=3, rounds=21)


def _searching(services: Services, query: str, text: Callable[[int], str]) -> Trial:
    client = client_of(services)
    return lambda number: partial(client.graphql, query, text=text(number))


def _list_query() -> str:
    """The list page's own, with its fragments."""
    source = "\n".join(path.read_text() for path in PAGES.rglob("*.graphql"))
    named = {one[1]: one[0] for one in re.finditer(r"(?ms)^\w+ (\w+).*?^}", source)}
    query = named["Workflows"]
    return "\n".join([query, *(named[one] for one in {*re.findall(r"\.\.\.(\w+)", query)})])


def _fill(services: Services, size: int) -> None:
    """Past the commands, which would take a commit for each run."""
    for first in range(0, size, 500):
        made: list[Any] = []
        for number in range(first, min(first + 500, size)):
            rare = f"rare{number % (size // 10)}"
            now, details = system_clock(), Details(input=f"{prose.words(10)} ORD-{number} {rare}")
            workflow, branch = start_workflow("ada", details, now, now)
            for sequence in (1, 2, 3):
                draft = Draft(EventType.MODULE_COMPLETED, None, "say", {"output": prose.words(20)})
                branch.record(draft, compose_event_id(now, sequence, number), now, Trace())
            made += [workflow, branch]
        services.journal.save(*made)


def _in_one_process(stores: Stores) -> Iterator[Result]:
    """With no engine, recording pays nothing, and the next search does all the work."""
    for batch in (1, 100):
        with Services(stores.new()) as services:
            client, events = client_of(services), _count(10_000, 100)
            outputs = [prose.words(WORDS_A_KILOBYTE) for _ in range(events)]
            started = time.perf_counter()
            for first in range(0, events, batch):
                if first % 100 == 0:
                    run = client.start()
                client.record(
                    run, *(completed("say", one) for one in outputs[first : first + batch])
                )
            recording = time.perf_counter() - started
            indexing = _seconds(services.search.index.catch_up)
        detail = f"{indexing / events * 1e6:.0f} µs to {recording / events * 1e6:.0f} µs an event"
        name = f"indexing over recording, embedded, {batch} a commit"
        yield Result(name, 100 * indexing / recording, "%", detail=detail)


def _in_a_server(stores: Stores) -> Iterator[Result]:
    with (
        Server(stores.new(), app="benchmarks.unindexed:app") as plain,
        Server(stores.new()) as full,
    ):
        for batch, requests in ((1, _count(500, 10)), (20, _count(150, 5))):
            rounds = [
                (
                    _load(plain.user(), None, batch, requests),
                    _load(full.user(), "a", batch, requests),
                )
                for _ in range(ROUNDS)
            ]
            name = f"a server's recording, {batch} of 1 KB a request"
            for what, part, bound in (("", 0, 15), (", and all left over", 1, 15)):
                ratio = statistics.median(two[part] / one[part] for one, two in rounds)
                yield Result(name + what, 100 * (ratio - 1), "% more", bound)


def _load(user: User, text: str | None, batch: int, requests: int) -> tuple[float, float]:
    """Seconds until all is recorded, and until a list or a search has then been answered."""

    def event() -> dict[str, Any]:
        data = {"output": prose.words(WORDS_A_KILOBYTE)}
        return {"type": "MODULE_COMPLETED", "moduleName": "say", "data": data}

    def record(batches: list[list[dict[str, Any]]]) -> None:
        _, branch = user.start()
        for events in batches:
            user.record(branch, *events, select="sequence")

    work = [[[event() for _ in range(batch)] for _ in range(requests)] for _ in range(CLIENTS)]
    started = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as threads:
        list(threads.map(record, work))
    recorded = time.perf_counter() - started
    user.ask("query($text: String) { workflows(text: $text) { totalCount } }", text=text)
    return recorded, time.perf_counter() - started


def _count(usual: int, least: int) -> int:
    return max(round(usual * SCALE), least)


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
