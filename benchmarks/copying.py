"""The peak memory of `branchline copy` for a million events, with its verifying. Linux only."""

import subprocess
import sys
import time
from collections.abc import Iterator

from benchmarks.measure import Result
from benchmarks.runs import event, long_run
from benchmarks.stores import Stores
from branchline import connect

EVENTS = 1_000_000
EVENTS_A_RUN, EVENTS_A_COMMIT = 100, 10

# The command reports its own peak: a child's rusage would count the memory that it was forked with.
_MEASURED = """
import sys
from branchline.cli import main
main(sys.argv[1:], standalone_mode=False)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def run(stores: Stores, events: int = EVENTS) -> Iterator[Result]:
    """Half are in one run, and half in short ones with idempotency keys. One more is deleted."""
    source = stores.new()
    with connect(source, user="bench") as client:
        long_run(client, events // 2)
        for number in range(events // 2 // EVENTS_A_RUN):
            short = client.start(f"run {number}")
            for start in range(0, EVENTS_A_RUN, EVENTS_A_COMMIT):
                batch = map(event, range(start, start + EVENTS_A_COMMIT))
                client.record(short, *batch, idempotency_key=f"{number} {start}")
        client.delete_workflow(long_run(client, 1000))
    started = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED, "copy", source, stores.new()]
    said, peak = subprocess.check_output(command, text=True).splitlines()
    assert said.endswith(f" {events:,} events."), said
    took = f"{time.perf_counter() - started:.0f} s"
    yield Result(
        f"peak memory of a copy of {events:,} events", int(peak) * 1024 / 1e6, "MB", 300, took
    )
