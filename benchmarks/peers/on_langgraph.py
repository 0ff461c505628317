"""The workload as a LangGraph node with an edge to itself, checkpointed before each next step."""

import asyncio
import operator
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Annotated, Any, TypedDict
from uuid import uuid4

from langgraph.channels.delta import DeltaChannel
from langgraph.checkpoint.postgres import PostgresSaver
from langgraph.checkpoint.postgres.aio import AsyncPostgresSaver
from langgraph.graph import END, START, StateGraph
from psycopg.rows import dict_row
from psycopg_pool import AsyncConnectionPool, ConnectionPool

from benchmarks.peers.trials import kilobyte, main

Config = dict[str, Any]

POOL: dict[str, Any] = {
    "max_size": 20,
    "kwargs": {"autocommit": True, "prepare_threshold": 0, "row_factory": dict_row},
}


def extend(log: list[str], writes: Sequence[list[str]]) -> list[str]:
    return [*log, *chain.from_iterable(writes)]


class DefaultState(TypedDict):
    log: Annotated[list[str], operator.add]
    left: int


class DeltaState(TypedDict):
    log: Annotated[list[str], DeltaChannel(extend)]
    left: int


def say(state: dict[str, Any]) -> dict[str, Any]:
    return {"log": [kilobyte()], "left": state["left"] - 1}


async def say_async(state: dict[str, Any]) -> dict[str, Any]:
    return say(state)


def route(state: dict[str, Any]) -> str:
    return "say" if state["left"] else END


async def route_async(state: dict[str, Any]) -> str:
    return route(state)


class LangGraph:
    """A saver holds a lock while it uses its pool, so each workflow gets a saver of its own."""

    def __init__(self, url: str, form: str) -> None:
        channel, calling = form.split()
        self._schema = DeltaState if channel == "delta" else DefaultState
        self._pool = ConnectionPool(url, open=True, **POOL)
        self._pool.wait()
        self._saver = PostgresSaver(self._pool)
        self._saver.setup()
        self._graph = self._compile(self._saver)
        self._runner = asyncio.Runner()
        self._async_pool = self._runner.run(_async_pool(url)) if calling == "async" else None

    def prepare(self, workflows: int, modules: int) -> Callable[[], list[str]]:
        def options(thread: str) -> dict[str, Any]:
            config = _thread(thread) | {"recursion_limit": modules + 10}
            return {"input": {"log": [], "left": modules}, "config": config, "durability": "sync"}

        async def compiled() -> Any:
            if self._async_pool:
                return self._compile(AsyncPostgresSaver(self._async_pool), say_async, route_async)
            return self._compile(PostgresSaver(self._pool))

        graphs = {str(uuid4()): self._runner.run(compiled()) for _ in range(workflows)}

        def run() -> list[str]:
            with ThreadPoolExecutor(workflows) as threads:
                list(threads.map(lambda thread: graphs[thread].invoke(**options(thread)), graphs))
            return list(graphs)

        async def run_async() -> list[str]:
            await asyncio.gather(*(graphs[thread].ainvoke(**options(thread)) for thread in graphs))
            return list(graphs)

        return (lambda: self._runner.run(run_async())) if self._async_pool else run

    def final_state(self, workflow: str) -> list[str]:
        return self.state(_thread(workflow))

    def point(self, workflow: str, modules: int) -> Config:
        [found] = self._saver.list(_thread(workflow), filter={"step": modules}, limit=1)
        return found.config

    def state(self, point: Config) -> list[str]:
        return self._graph.get_state(point).values["log"]

    def fork(self, point: Config) -> Config:
        return self._graph.update_state(point, {}, as_node="say")

    def forked_state(self, fork: Config) -> list[str]:
        return self.state(fork)

    def close(self) -> None:
        if self._async_pool:
            self._runner.run(self._async_pool.close())
        self._runner.close()
        self._pool.close()

    def _compile(self, saver: Any, node: Any = say, edge: Any = route) -> Any:
        builder = StateGraph(self._schema)
        builder.add_node("say", node)
        builder.add_edge(START, "say")
        builder.add_conditional_edges("say", edge, ["say", END])
        return builder.compile(checkpointer=saver)


def _thread(thread: str) -> Config:
    return {"configurable": {"thread_id": thread}}


async def _async_pool(url: str) -> AsyncConnectionPool:
    pool = AsyncConnectionPool(url, open=False, **POOL)
    await pool.open(wait=True)
    return pool


if __name__ == "__main__":
    main(LangGraph)
