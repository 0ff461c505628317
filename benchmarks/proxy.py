"""What `branchline record` adds to a call's first byte.

The provider is a local stand-in that answers at once. Calls follow each other with no pause, so
each meets the storing of the one before.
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


def first_bytes(base: str, case: str, mode: str) -> list[float]:
    """Milliseconds from sending each request to the first byte of its reply's body."""
    (turns, stream), url, times = CASES[case], urlsplit(base), []
    connection = http.client.HTTPConnection(url.netloc)
    prose = Prose()
    earlier = [{"role": "user", "content": prose.words(70)} for _ in range(turns)]
    for number in range(CALLS):
        messages = [*earlier, {"role": "user", "content": f"{mode} {number}"}]
        body = json.dumps({"model": "m", "messages": messages, "stream": stream}).encode()
        started = time.perf_counter()
        connection.request(
            "POST", f"{url.path}/chat/completions", body, {"Authorization": f"Bearer {KEY}"}
        )
        response = connection.getresponse()
        response.read(1)
        times.append((time.perf_counter() - started) * 1e3)
        assert (response.status, bool(response.read())) == (200, True)
    return times


if __name__ == "__main__":
    direct, *case = sys.argv[1:]
    print(
        json.dumps([first_bytes(base, *case) for base in (direct, os.environ["OPENAI_BASE_URL"])])
    )
