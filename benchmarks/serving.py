"""A real server under many clients: requests a second, their p99, and the delay to subscribers.

The clients share the machine with the server. BENCH_SCALE multiplies the number of requests.
"""

import asyncio
import json
import os
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, closing
from http.client import HTTPConnection
from threading import Barrier
from typing import Any

from websockets.asyncio.client import ClientConnection, connect

from benchmarks.measure import Result
from benchmarks.stores import Stores
from tests.support.server import Server, User, mutation

CLIENTS = 64
SUBSCRIBERS = 500
ROUNDS = 3
STATE_ITEMS = 10
PATIENCE_SECONDS = 120

RECORD = mutation("recordEvents", "sequence")
STATE = "query($id: ID!) { branch(id: $id) { state } }"
EVENTS = "subscription($id: ID!) { events(branchId: $id) { sequence data } }"


def run(stores: Stores, scale: float | None = None) -> Iterator[Result]:
    url = stores.new()
    if url.startswith("sqlite"):
        print("  Serving is measured on Postgres only.", flush=True)
        return
    if scale is None:
        scale = float(os.environ.get("BENCH_SCALE", "1"))
    requests = max(2, round(50 * scale))
    with Server(url) as server:
        user = server.user()
        for name, load, what in (
            ("record", _records, "an event of 1 KB each"),
            ("state", _states, f"a state of {STATE_ITEMS} KB each"),
        ):
            load(user, 2)
            rates, slowest = zip(*(load(user, requests) for _ in range(ROUNDS)), strict=True)
            yield Result(
                f"{name}, {CLIENTS} clients", statistics.median(rates), "req/s", None, what
            )
            yield Result(f"{name}, {CLIENTS} clients, p99", statistics.median(slowest), "ms")
        delays = asyncio.run(_delays(user, requests))
    name = f"delivery to {SUBSCRIBERS} subscribers"
    detail = f"from sending the mutation, over {requests} events of 1 KB"
    yield Result(f"{name}, median", statistics.median(delays), "ms", detail=detail)
    yield Result(f"{name}, p99", _p99(delays), "ms")


def _records(user: User, requests: int) -> tuple[float, float]:
    branches = [user.start()[1] for _ in range(CLIENTS)]
    figures = _load(
        user,
        RECORD,
        branches,
        requests,
        lambda branch: {"input": {"branchId": branch, "events": [_event()]}},
    )
    for branch in branches:
        assert len(user.branch(branch, "state")["state"]["log"]) == requests
    return figures


def _states(user: User, requests: int) -> tuple[float, float]:
    branches = [user.start()[1] for _ in range(CLIENTS)]
    for branch in branches:
        user.record(branch, *(_event() for _ in range(STATE_ITEMS)))
        assert len(user.branch(branch, "state")["state"]["log"]) == STATE_ITEMS
    return _load(user, STATE, branches, requests, lambda branch: {"id": branch})


def _load(
    user: User,
    query: str,
    branches: list[str],
    requests: int,
    variables: Callable[[str], dict[str, Any]],
) -> tuple[float, float]:
    """Requests a second and p99. A client has a branch and a connection, and awaits each reply."""
    headers = {"Authorization": f"Bearer {user.token}", "Content-Type": "application/json"}
    address = user.server.url.removeprefix("http://")
    ready = Barrier(len(branches))

    def client(branch: str) -> list[tuple[float, float]]:
        bodies = [
            json.dumps({"query": query, "variables": variables(branch)}).encode()
            for _ in range(requests)
        ]
        spans = []
        with closing(HTTPConnection(address, timeout=PATIENCE_SECONDS)) as connection:
            connection.connect()
            ready.wait(PATIENCE_SECONDS)
            for body in bodies:
                sent = time.perf_counter()
                connection.request("POST", "/graphql", body, headers)
                response = connection.getresponse()
                reply = response.read()
                spans.append((sent, time.perf_counter()))
                assert response.status == 200, reply
                assert b'"errors"' not in reply, reply
        return spans

    with ThreadPoolExecutor(len(branches)) as threads:
        spans = [span for each in threads.map(client, branches) for span in each]
    seconds = max(end for _, end in spans) - min(start for start, _ in spans)
    return len(spans) / seconds, _p99([(end - start) * 1e3 for start, end in spans])


async def _delays(user: User, events: int) -> list[float]:
    """Each subscriber has its own socket to one branch. An event is sent once all have the last."""
    _, branch = user.start()
    url = user.server.url.replace("http", "ws", 1) + "/graphql"
    init = {"type": "connection_init", "payload": {"Authorization": f"Bearer {user.token}"}}
    subscribe = {"query": EVENTS, "variables": {"id": branch}}

    async def arrival(socket: ClientConnection) -> tuple[float, int]:
        message = await asyncio.wait_for(socket.recv(), PATIENCE_SECONDS)
        return time.perf_counter(), json.loads(message)["payload"]["data"]["events"]["sequence"]

    async with AsyncExitStack() as stack:
        sockets = []
        head = user.branch(branch, "headSequence")["headSequence"]
        for _ in range(SUBSCRIBERS):
            opening = connect(url, subprotocols=["graphql-transport-ws"], proxy=None)
            sockets.append(socket := await stack.enter_async_context(opening))
            await socket.send(json.dumps(init))
            assert json.loads(await socket.recv())["type"] == "connection_ack"
            await socket.send(json.dumps({"type": "subscribe", "id": "0", "payload": subscribe}))
            for _ in range(head):
                await arrival(socket)

        async def deliver() -> list[float]:
            arrivals = asyncio.gather(*map(arrival, sockets))
            await asyncio.sleep(0.02)
            sent = time.perf_counter()
            [recorded] = await asyncio.to_thread(user.record, branch, _event())
            times, sequences = zip(*await arrivals, strict=True)
            assert set(sequences) == {recorded["sequence"]}
            return [(arrived - sent) * 1e3 for arrived in times]

        await deliver()
        return [delay for _ in range(events) for delay in await deliver()]


def _event() -> dict[str, Any]:
    data = {"_state_appended": {"log": [os.urandom(512).hex()]}}
    return {"type": "MODULE_COMPLETED", "moduleName": "say", "data": data}


def _p99(values: list[float]) -> float:
    return statistics.quantiles(values, n=100, method="inclusive")[-1]
