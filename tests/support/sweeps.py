"""Reading what a sweep has stored, and an app whose calls are counted in a file."""

import os
import time
from pathlib import Path

from branchline import App, current_call
from branchline.application.sweeps.events import state_of
from tests.support.server import eventually

PRICES = '{"dear": {"input": 1000000, "output": 0}}'
"""A dollar a token."""

app = App()


def state(services, sweep):
    [branch] = services.history.repository.known_branches([sweep.current_branch_id])
    return state_of(services.history, branch)


def stopped(bench, sweep):
    bench.client.wait(sweep, timeout=60)
    return state(bench.services, sweep)


def column(found, variant, field="status"):
    """Of one variant's samples, row by row."""
    samples = sorted(found.samples.items())
    return [getattr(one, field) for key, one in samples if key.variant == variant]


def _note(folder, what):
    """While the folder has `stall`, the sixth row's calls are noted and never return."""
    with Path(folder, "calls").open("a") as calls:
        calls.write(f"{what} {current_call().branch_id} {os.getpid()}\n")
    while what == "say 5" and Path(folder, "stall").exists():
        time.sleep(0.01)


def calls_in(folder):
    return [line.rsplit(" ", 2) for line in Path(folder, "calls").read_text().splitlines()]


def until_stalled(folder):
    return eventually(lambda: [one for one in calls_in(folder) if one[0] == "say 5"], 60, 0.01)


@app.task
def look_up(folder: str, n: int) -> int:
    _note(folder, f"look_up {n}")
    return n


@app.task
def say(folder: str, n: int, style: str) -> str:
    _note(folder, f"say {n}")
    return f"{style} {n}"


@app.task(effect=True)
def refund(folder: str, n: int) -> None:
    _note(folder, f"refund {n}")


@app.task
def is_terse(result: str, input: dict) -> bool:
    _note(input["folder"], f"is_terse {input['n']}")
    return result.startswith("terse")


@app.workflow
def desk(folder: str, n: int, style: str = "plain") -> str:
    refund(folder, look_up(folder, n))
    return say(folder, n, style)
