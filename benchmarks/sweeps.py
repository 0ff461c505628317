"""What a sweep saves, and whether its work for a sample grows with its size."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.measure import Result
from benchmarks.stores import Stores
from branchline import App, Variant, connect

STEPS = 10
VARIANTS = 5
SMALL, LARGE = 100, 1000


class Swept(NamedTuple):
    seconds: float
    samples: int
    share_of_calls: float

    @property
    def each_ms(self) -> float:
        return self.seconds / self.samples * 1e3


def run(stores: Stores) -> Iterator[Result]:
    small, large = (measure(stores.new(), runs) for runs in (SMALL, LARGE))
    yield Result(
        "a change to the last of ten steps: calls made", large.share_of_calls, "share", 0.1
    )
    each = f"{large.each_ms:.1f} ms a sample, with its scoring"
    yield Result(f"a sweep of {LARGE:,} runs by {VARIANTS}", large.seconds, "s", detail=each)
    sizes = f"{small.each_ms:.1f} ms, then {large.each_ms:.1f} ms"
    ratio = large.each_ms / small.each_ms
    yield Result(f"a sample among {LARGE:,} runs, against {SMALL}", ratio, "times", 1.5, sizes)


def measure(url: str, count: int) -> Swept:
    app, calls = App(), list[int]()

    @app.task(ignore=["calls"], version=1)
    def step(n: int, style: str, calls: list[int] = calls) -> int:
        calls.append(n)
        return n + 1

    @app.workflow
    def chain(n: int, style: str = "") -> int:
        for place in range(1, STEPS + 1):
            n = step(n, style if place == STEPS else "")
        return n

    @app.task
    def is_even(result: int) -> bool:
        return result % 2 == 0

    with connect(url, app=app) as client:
        runs = [client.start(definition=chain, input={"n": n}) for n in range(count)]
        for one in runs:
            client.wait(one)
        recorded, samples = len(calls), count * VARIANTS
        variants = [Variant(f"v{n}", input={"style": str(n)}) for n in range(VARIANTS)]
        started = time.perf_counter()
        sweep = client.sweep(runs, variants=variants, scorers=[is_even], concurrency=16)
        client.wait(sweep)
        seconds = time.perf_counter() - started
        scored = sum(bool(event.data.get("scores")) for event in client.events(sweep))
        if scored != samples + count:
            raise AssertionError(f"{scored} branches were scored, of {samples + count}.")
    return Swept(seconds, samples, (len(calls) - recorded) / (recorded * VARIANTS))
