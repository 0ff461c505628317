"""An app whose results, costs and failures are set by its inputs."""

import time
from pathlib import Path

from branchline import App, PermanentError, current_call

PRICES = '{"dear": {"input": 1000000, "output": 0}}'
"""A dollar a token."""

app = App()


@app.task
def plan(n: int) -> int:
    current_call().report_usage("dear", 2)
    return n


@app.task
def answer(n: int, bonus: int, model: str, gate: str) -> int:
    deadline = time.monotonic() + 60
    while gate and n == 2 and not Path(gate).exists() and time.monotonic() < deadline:
        Path(f"{gate}.reached").touch()
        time.sleep(0.01)
    if bonus < 0 and n == 1:
        raise PermanentError("=no \x1b[31mluck")
    current_call().report_usage(model, 1)
    return n + bonus


@app.task(effect=True)
def pay(n: int) -> None:
    raise AssertionError("No sample may make an effect.")


@app.task
def points(result: int) -> dict:
    if result == 102:
        raise PermanentError("too many")
    return {"score": result, "note": f"+{result} points"}


@app.workflow
def quiz(n: int, bonus: int = 0, model: str = "dear", gate: str = "") -> int:
    if bonus < 0 and n == 2:
        pay(n)
    return answer(plan(n), bonus, model, gate)
