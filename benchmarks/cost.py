"""Reading a branch's cost as it grows, and the list by cost as it does."""

from collections.abc import Callable, Iterator

from benchmarks.measure import Result, Trial, compare, medians
from benchmarks.stores import Stores
from branchline import Client, NewEvent, connect

CALLS = (100, 100_000)
RUNS = (200, 10_000)
_REPLY = NewEvent("MODULE_COMPLETED", "think", {"usage": {"inputTokens": 900, "model": "gpt-4o"}})


def run(stores: Stores) -> Iterator[Result]:
    with connect(stores.new()) as client:
        short, long = (_growing(client, calls) for calls in CALLS)
        short(0)()
        yield Result(f"first cost of {CALLS[1]:,} calls", medians(long, rounds=1)[0], "ms")
        yield compare(f"cost: {CALLS[0]:,}, then {CALLS[1]:,} calls", short, long, 2, rounds=128)
    with connect(stores.new()) as one, connect(stores.new()) as other:
        few, many = _listing(one, RUNS[0]), _listing(other, RUNS[1])
        yield Result(f"first list by cost of {RUNS[1]:,} runs", medians(many, rounds=1)[0], "ms")
        yield compare(f"list by cost: {RUNS[0]:,}, then {RUNS[1]:,} runs", few, many, 2, rounds=20)


def _growing(client: Client, calls: int) -> Trial:
    branch = client.branch(client.start())
    for _ in range(calls // 100):
        client.record(branch, *[_REPLY] * 100)

    def trial(_: int) -> Callable[[], object]:
        client.record(branch, _REPLY)  # so that no cache has the answer
        return lambda: client.cost(branch)

    return trial


def _listing(client: Client, runs: int) -> Trial:
    for number in range(runs):
        client.record(client.start(), *[_REPLY] * (1 + number % 5))
    return lambda _: lambda: next(client.workflows(sort_by="COST", cost=True))
