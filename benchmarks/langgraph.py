"""BranchlineSaver beside PostgresSaver: the same graphs, unchanged, on the same Postgres."""

import asyncio
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from typing import Annotated, Any, TypedDict

from langchain_core.messages import AIMessage, HumanMessage, RemoveMessage
from langgraph.channels import DeltaChannel
from langgraph.checkpoint.postgres import PostgresSaver
from langgraph.checkpoint.postgres.aio import AsyncPostgresSaver
from langgraph.graph import END, START, StateGraph, add_messages
from langgraph.graph.message import _messages_delta_reducer

from benchmarks.measure import Result, medians
from benchmarks.prose import Prose
from benchmarks.stores import Stores
from branchline import connect, connect_async
from branchline.integrations.langgraph import BranchlineSaver

TURNS = 200
CHARACTERS = 500
WINDOW = 40
SUPERSTEPS = 100

Housekeeping = Callable[[list[Any]], list[Any]]
"""Given the messages so far, what a node changes in them besides adding its reply."""

_thread_ids = map(str, count())


class Chat:
    def __init__(
        self, saver: Any, reducer: Any = add_messages, tidy: Housekeeping = lambda _: []
    ) -> None:
        self._prose = Prose(1)
        builder = StateGraph(TypedDict("State", {"messages": Annotated[list, reducer]}))
        builder.add_node(
            "reply", lambda state: {"messages": [*tidy(state["messages"]), AIMessage(self._text())]}
        )
        self.graph = builder.add_edge(START, "reply").compile(checkpointer=saver)
        self.config = {"configurable": {"thread_id": next(_thread_ids)}}

    def talk(self, turns: int = 1) -> None:
        for _ in range(turns):
            self.graph.invoke({"messages": [HumanMessage(self._text())]}, self.config)

    def read(self) -> list[str]:
        return [one.content for one in self.graph.get_state(self.config).values["messages"]]

    def read_through(self, saver: Any) -> Callable[[], object]:
        return partial(self.graph.copy({"checkpointer": saver}).get_state, self.config)

    def _text(self) -> str:
        return self._prose.words(CHARACTERS // 6)[:CHARACTERS]


class Counter(TypedDict):
    n: int


def counting(saver: Any) -> Any:
    builder = StateGraph(Counter).add_node("add", lambda state: {"n": state["n"] + 1})
    builder.add_conditional_edges("add", lambda state: "add" if state["n"] < SUPERSTEPS else END)
    return builder.add_edge(START, "add").compile(checkpointer=saver)


def run(stores: Stores) -> Iterator[Result]:
    if stores.new().startswith("postgres"):
        yield from _long_chat(stores)
        yield from _small_state(stores)
    for name, tidy in (("added", lambda _: []), ("edited", _edit), ("trimmed", _trim)):
        with _ours(stores) as (saver, size):
            (chat := Chat(saver, tidy=tidy)).talk(TURNS // 2)
            small = size()
            chat.talk(TURNS * 5 - TURNS // 2)
            detail = f"{small / 1e6:.2f} MB at {TURNS // 2} turns, then {size() / 1e6:.2f} MB"
            yield Result(
                f"bytes for 10 times the turns, {name}", size() / small, "times", 12, detail
            )


def _edit(messages: list[Any]) -> list[Any]:
    old = messages[len(messages) // 2]
    return [old.model_copy(update={"content": old.content[::-1]})]


def _trim(messages: list[Any]) -> list[Any]:
    return [RemoveMessage(one.id) for one in messages[:-WINDOW]]


@contextmanager
def _ours(stores: Stores) -> Iterator[tuple[BranchlineSaver, Callable[[], int]]]:
    with connect(url := stores.new()) as client:
        empty = stores.bytes_in(url)

        def size() -> int:
            for workflow in client.workflows():  # the views that the debugger reads count too
                client.modules(workflow)
            return stores.bytes_in(url) - empty

        yield BranchlineSaver(client), size


@contextmanager
def _theirs(stores: Stores) -> Iterator[tuple[PostgresSaver, Callable[[], int]]]:
    with PostgresSaver.from_conn_string(url := stores.new()) as saver:
        saver.setup()
        empty = stores.bytes_in(url)
        yield saver, lambda: stores.bytes_in(url) - empty


def _long_chat(stores: Stores) -> Iterator[Result]:
    with ExitStack() as stack:
        savers, sizes = zip(
            *(stack.enter_context(make(stores)) for make in (_ours, _theirs, _theirs)), strict=True
        )
        ours, theirs = Chat(savers[0]), Chat(savers[1])
        delta = Chat(savers[2], DeltaChannel(_messages_delta_reducer))
        for chat in (ours, theirs, delta):
            chat.talk(TURNS)
        assert ours.read() == theirs.read() == delta.read()
        own, plain, with_delta = (size() / 1e6 for size in sizes)
        for name, other, bound in (("", plain, 1 / 20), (", with DeltaChannel", with_delta, 1)):
            detail = f"{own:.2f} MB to its {other:.2f} MB"
            yield Result(f"bytes at {TURNS} turns{name}", own / other, "times", bound, detail)
        yield _beside(f"get_state at {TURNS} turns", ours.read, theirs.read, 1)
        yield _beside(
            "the same, in a saver new to the thread",
            lambda: ours.read_through(BranchlineSaver(savers[0].client))(),
            lambda: theirs.read_through(savers[1])(),
            None,
        )
        yield _beside(f"time a superstep at {TURNS} turns", ours.talk, theirs.talk, 0.5, per=3)


def _small_state(stores: Stores) -> Iterator[Result]:
    with _ours(stores) as (ours, _), _theirs(stores) as (theirs, _):
        graphs = counting(ours), counting(theirs)
        for durability in ("async", "sync"):
            runs = (partial(_count, graph, durability) for graph in graphs)
            name = f"time a superstep, small state, durability={durability}"
            yield _beside(name, *runs, 1, per=SUPERSTEPS, rounds=7)
        reads = (partial(graph.get_state, _count(graph, "async")) for graph in graphs)
        yield _beside("get_state, small state", *reads, 1, rounds=300)
    own, other = asyncio.run(_count_asynchronously(stores.new(), stores.new()))
    yield _ratio("time a superstep, small state, ainvoke", own, other, 1)


def _new_thread() -> dict[str, Any]:
    return {"configurable": {"thread_id": next(_thread_ids)}, "recursion_limit": 2 * SUPERSTEPS}


def _count(graph: Any, durability: str) -> dict[str, Any]:
    config = _new_thread()
    assert graph.invoke({"n": 0}, config, durability=durability) == {"n": SUPERSTEPS}
    return config


async def _count_asynchronously(our_url: str, their_url: str) -> list[float]:
    async with (
        connect_async(our_url) as client,
        AsyncPostgresSaver.from_conn_string(their_url) as theirs,
    ):
        await theirs.setup()
        times = {counting(saver): list[float]() for saver in (BranchlineSaver(client), theirs)}
        for _ in range(7):
            for graph, taken in times.items():
                started = time.perf_counter()
                await graph.ainvoke({"n": 0}, _new_thread())
                taken.append((time.perf_counter() - started) * 1e3 / SUPERSTEPS)
    return [statistics.median(taken) for taken in times.values()]


def _beside(
    name: str,
    ours: Callable[[], object],
    theirs: Callable[[], object],
    at_most: float | None,
    *,
    per: int = 1,
    rounds: int = 21,
) -> Result:
    own, other = medians(lambda _: ours, lambda _: theirs, rounds=rounds)
    return _ratio(name, own / per, other / per, at_most)


def _ratio(name: str, own: float, other: float, at_most: float | None) -> Result:
    return Result(name, own / other, "times", at_most, f"{own:.2f} ms to its {other:.2f} ms")
