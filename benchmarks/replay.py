"""Replaying stored runs, against recording them with tasks that take no time."""

import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import Result
from benchmarks.stores import Stores
from branchline import App, connect
from branchline.application.replaying.outcomes import Verdict
from branchline.application.replaying.recordings import StoredRecordings
from branchline.application.replaying.replayer import ReplayOptions
from branchline.bootstrap.replaying import Found, new_replayer, runs_at, unwritten_services
from branchline.cli.progress import StreamReporter
from branchline.client.embedded import EmbeddedClient
from branchline.settings import DEFAULT_USER

RUNS, CALLS = 1000, 20
AT_ONCE = 100

app = App()
made: list[int] = []


@app.task
def add(total: int) -> int:
    made.append(total)
    return total + 1


@app.task
async def add_async(total: int) -> int:
    made.append(total)
    return total + 1


@app.workflow
def chain(total: int) -> int:
    for _ in range(CALLS):
        total = add(total)
    return total


@app.workflow
async def chain_async(total: int) -> int:
    for _ in range(CALLS):
        total = await add_async(total)
    return total


GRAPH = {
    "name": "graph",
    "modules": [
        {"name": f"m{n}", "run": "add", "input": {"total": "${{ " + source + " }}"}}
        for n, source in enumerate(["input.total", *(f"results.m{n}" for n in range(CALLS - 1))])
    ],
    "output": "${{ " + f"results.m{CALLS - 1}" + " }}",
}


class Clocks(NamedTuple):
    wall: float
    cpu: float

    @classmethod
    def now(cls) -> "Clocks":
        return cls(time.perf_counter(), time.process_time())

    def since(self) -> "Clocks":
        return Clocks(*(now - then for now, then in zip(Clocks.now(), self, strict=True)))

    def __str__(self) -> str:
        return f"{self.wall:.1f} s ({self.cpu:.1f} s of CPU)"


def run(stores: Stores, runs: int = RUNS) -> Iterator[Result]:
    for name, definition in (("sync", chain), ("async", chain_async), ("graph", None)):
        url = stores.new()
        with connect(url, app=app) as client:
            saved = definition or client.save_definition(GRAPH)
            started = Clocks.now()
            for first in range(0, runs, AT_ONCE):
                inputs = [{"total": n} for n in range(first, min(first + AT_ONCE, runs))]
                for one in [client.start(definition=saved, input=it) for it in inputs]:
                    client.wait(one)
            recording = started.since()
        assert len(made) == runs * CALLS, "not every call was recorded"
        made.clear()

        started = Clocks.now()
        with EmbeddedClient(services := unwritten_services(url), DEFAULT_USER) as reader:
            recordings, listed = StoredRecordings(services.execution), list(reader.workflows())
            _replay((Found(recordings, one.current_branch_id, one.id) for one in listed), runs)
            yield _result(f"{name}: replaying {runs:,} runs / recording", recording, started, 1)

            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "runs.jsonl")
                with path.open("wb") as file, Path(os.devnull).open("w") as nowhere:
                    scope = services.exporting.scope([one.id for one in listed], None)
                    services.exporting.write(scope, file, StreamReporter(nowhere))
                started = Clocks.now()
                _replay(runs_at(str(path)), runs)
                yield _result(f"{name}: the same from an export", recording, started, None)


def _replay(found: Iterable[object], runs: int) -> None:
    with closing(new_replayer(app, ReplayOptions())) as replayer:
        outcomes = [replayer.replay(*one) for one in found if isinstance(one, Found)]
    assert [(one.verdict, one.calls) for one in outcomes] == [(Verdict.SAME, CALLS)] * runs
    assert not made, "a replay made a call"


def _result(name: str, recording: Clocks, started: Clocks, at_most: float | None) -> Result:
    replaying = started.since()
    detail = f"{replaying} against {recording}"
    return Result(name, replaying.wall / recording.wall, "times", at_most, detail)
