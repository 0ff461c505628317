import pytest

from branchline import current_call
from tests.support.functions import Bench
from tests.support.sweeps import PRICES


@pytest.fixture
def bench(monkeypatch):
    """Its `reply` looks something up, for nothing, and then says it, for a dollar."""
    monkeypatch.setenv("BRANCHLINE_PRICES", PRICES)
    bench = Bench("memory://")
    bench.before_saying = lambda n, style: None

    @bench.task(ignore=["made"], version=1)
    def look_up(n: int, made=bench.made) -> int:
        made.append(f"look_up {n}")
        return n * 10

    @bench.task(ignore=["hooks"], version=1)
    def say(n: int, style: str, hooks=bench) -> str:
        hooks.made.append(f"say {n} {style}")
        hooks.before_saying(n, style)
        current_call().report_usage("unheard-of" if style == "exotic" else "dear", 1)
        return f"{style} {n}"

    @bench.workflow
    def reply(n: int, style: str = "plain") -> str:
        return say(look_up(n), style)

    @bench.task
    def is_terse(result: str) -> bool:
        return result.startswith("terse")

    bench.reply, bench.is_terse = reply, is_terse
    bench.runs = lambda count: [bench.done(reply, n=n) for n in range(count)]
    yield bench
    bench.close()
