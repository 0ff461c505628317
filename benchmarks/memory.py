"""A server's peak memory while a client reads through a million events. Linux only."""

import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Result
from benchmarks.runs import long_run
from benchmarks.stores import Stores
from branchline import connect
from tests.support.server import Server

EVENTS = 1_000_000
STATE_EVERY = 50


def run(stores: Stores) -> Iterator[Result]:
    url = stores.new()
    with connect(url, user="bench") as writer:
        branch = long_run(writer, EVENTS).current_branch_id
    with Server(url) as server, connect(server.url, token=server.token("bench")) as client:
        started, seen = time.perf_counter(), 0
        # Paging alone caches nothing. Asking for the state all along the way fills every cache.
        for event in client.events(branch):
            seen += 1
            if seen % STATE_EVERY == 0:
                client.state(branch, at_sequence=event.sequence)
        assert seen == EVENTS
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        peak = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        took = f"{time.perf_counter() - started:.0f} s"
        yield Result("peak resident memory of the server", peak, "MB", 300, took)
