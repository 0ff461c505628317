"""What `branchline record` adds to a call's first byte.

The provider is a local stand-in that answers at once. Calls follow each other with no pause, so
after the first half second they compete with the storing of earlier ones.
"""

import http.client
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from benchmarks.measure import Result
from benchmarks.prose import Prose
from benchmarks.stores import Stores
from branchline import connect
from tests.support.cli import COMMAND, environment
from tests.support.models import CHAT, openai_reply
from tests.support.recording import KEY, pointing_at
from tests.support.remote import Remote

CALLS = 200
MOST_MILLISECONDS = 5
# The turns that a transcript starts with, and whether replies are streamed.
CASES = {"plain": (0, False), "streamed": (0, True), "200 turns, streamed": (200, True)}


def run(stores: Stores) -> Iterator[Result]:
    replies = {stream: openai_reply("word " * 20, stream) for stream in (False, True)}
    for case in CASES:
        store, first = stores.new(), None
        for mode in ("recording", "going live in a replay"):
            with Remote() as model:
                model.routes[CHAT] = lambda _, case=case: replies[CASES[case][1]]
                source = ("--from", first) if first else ()
                caller = [sys.executable, "-m", __name__, f"{model.url}/v1", case, mode]
                done = subprocess.run(
                    [*COMMAND, "record", *source, "--", *caller],
                    env=environment(store=store) | pointing_at(model.url),
                    capture_output=True,
                    check=True,
                )
            with connect(store) as client:
                [workflow] = client.workflows()
                stored = [call.status for call in client.calls(workflow)]
            assert stored == ["COMPLETED"] * CALLS, "not every call was recorded"
            first, (direct, proxied) = workflow.id, json.loads(done.stdout)
            added = statistics.median(proxied) - statistics.median(direct)
            slow = statistics.quantiles(proxied, n=20)[-1] - statistics.quantiles(direct, n=20)[-1]
            detail = f"{slow:.2f} ms at the 95th percentile"
            yield Result(f"{case}: {mode}", added, "ms", MOST_MILLISECONDS, detail)


def first_bytes(bases: list[str], case: str, mode: str) -> list[list[float]]:
    """Milliseconds from sending a request to the first byte of its reply's body, for each base.

    They alternate, so that drift falls on all alike.
    """
    (turns, stream), prose = CASES[case], Prose()
    earlier = [{"role": "user", "content": prose.words(70)} for _ in range(turns)]
    routes = [
        (http.client.HTTPConnection(url.netloc), url.path, []) for url in map(urlsplit, bases)
    ]
    headers = {"Authorization": f"Bearer {KEY}"}
    for number in range(CALLS):
        messages = [*earlier, {"role": "user", "content": f"{mode} {number}"}]
        body = json.dumps({"model": "m", "messages": messages, "stream": stream}).encode()
        for connection, path, times in routes:
            started = time.perf_counter()
            connection.request("POST", f"{path}/chat/completions", body, headers)
            response = connection.getresponse()
            response.read(1)
            times.append((time.perf_counter() - started) * 1e3)
            assert (response.status, bool(response.read())) == (200, True)
    return [times for *_, times in routes]


if __name__ == "__main__":
    direct, *case = sys.argv[1:]
    print(json.dumps(first_bytes([direct, os.environ["OPENAI_BASE_URL"]], *case)))
