"""How long the debugger takes to open a workflow, and to follow a key, in headless Chromium."""

import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from playwright.sync_api import Browser, Page

from benchmarks import graphs
from benchmarks.measure import Result, Trial, compare, medians
from benchmarks.runs import event, long_run
from benchmarks.stores import Stores
from branchline import App, CallEvent, Client, Workflow, connect
from tests.support.browser import chromium
from tests.support.server import Server, User

EVENTS = 100_000
BRANCHES = 200
TASKS = 1738
CALLS = 10_000
MESSAGES = 5000
ROUNDS = 9

app = App()


@app.handler
def task(name: str, parents: list[str]) -> str:
    return name


@app.task
async def answer(messages: list[dict[str, str]]) -> dict[str, str]:
    return {"role": "assistant", "content": f"Reply {len(messages) + 1}, with **some** `marks`."}


@app.workflow
async def talk(count: int) -> None:
    messages: list[dict[str, str]] = []
    while len(messages) < count:
        messages.append({"role": "user", "content": f"Question {len(messages)}?"})
        messages.append(await answer(messages))


def run(stores: Stores, files: list[Path]) -> Iterator[Result]:
    url = stores.new()
    tasks = max(map(graphs.read, files), key=len) if files else graphs.layered(TASKS)
    with connect(url, user="bench", app=app) as client:
        small, large = long_run(client, 100), _branched(client)
        few, many = _calls(client, 50), _calls(client, CALLS)
        definition = client.save_definition(graphs.document("graph", tasks))
        graph = client.start(definition=definition)
        head = client.wait(graph).head_sequence

    with Server(url) as server, chromium() as browser:
        tab = _Tab(browser, server.user("bench"))
        opens_small, opens_large = (
            tab.opening(small, _shows(1)),
            tab.opening(large, _shows(BRANCHES)),
        )
        medians(opens_small, rounds=1)
        [base] = medians(opens_small, rounds=3)
        [first] = medians(tab.opening(large, _shows(BRANCHES, calls=False)), rounds=1)
        yield Result(
            "first opening ever, but for its calls", first / base, "times", 2, f"{first:.0f} ms"
        )
        [rest] = medians(lambda _: lambda: _until(tab.page, _shows(BRANCHES)), rounds=1)
        yield Result("then its calls, which are indexed once", rest, "ms")
        name = f"open {EVENTS:,} events and {BRANCHES} branches, to 100"
        yield compare(name, opens_small, opens_large, at_most=2, rounds=ROUNDS)

        yield from _timelines(tab, few, many)

        drawn = "document.querySelector('.module.completed')"
        [opened] = medians(tab.opening(graph, drawn), rounds=ROUNDS)
        source = "from a file" if files else "generated"
        yield Result(f"open a graph of {len(tasks):,} tasks", opened, "ms", detail=source)
        [stepped] = medians(lambda n: lambda: _step_back(tab.page, head - n - 1), rounds=ROUNDS)
        yield Result("one event back in it", stepped, "ms")
        [found] = medians(lambda n: lambda: _find(tab.page, tasks[-1 - n].name), rounds=ROUNDS)
        yield Result("find a module in it", found, "ms")
    yield from transcripts(stores)


def transcripts(stores: Stores, count: int = MESSAGES, rounds: int = ROUNDS) -> Iterator[Result]:
    """An agent that passes all of its messages to each call, so the last input is a long chain."""
    url, sizes = stores.new(), (10, count)
    with connect(url, user="bench", app=app) as client:
        runs = [client.start(definition=talk, input={"count": size}) for size in sizes]
        for one in runs:
            client.wait(one)

    with Server(url) as server, chromium() as browser:
        tab = _Tab(browser, server.user("bench"))
        small, large = (
            tab.opening(one, f"document.querySelector('.messages')?.textContent.match('y {size},')")
            for one, size in zip(runs, sizes, strict=True)
        )
        medians(small, rounds=1)
        [first] = medians(large, rounds=1)
        yield Result(f"first opening of {count:,} messages, which reads the run once", first, "ms")
        yield compare(f"open {count:,} messages, to 10", small, large, at_most=2, rounds=rounds)


def sweep_pages(url: str, name: str, small: Workflow, large: Workflow) -> Result:
    """From the address to the plot, and a table with every row in view loaded."""
    drawn = (
        "document.querySelector('.scores circle') "
        "&& document.querySelector('[role=grid][aria-busy=false] .score')"
    )
    with Server(url) as server, chromium() as browser:
        tab = _Tab(browser, server.user(small.owner_id))
        few, many = (tab.opening(one, drawn, page="sweeps") for one in (small, large))
        medians(few, rounds=1)
        return compare(name, few, many, at_most=2, rounds=ROUNDS)


def _timelines(tab: "_Tab", few: Workflow, many: Workflow) -> Iterator[Result]:
    """The server has read nothing of the long run before its first opening."""
    drawn = "document.querySelector('.waterfall [role=treeitem] .bar')"
    short, long = (tab.opening(one, drawn, "waterfall") for one in (few, many))
    medians(short, rounds=1)
    [base], [first] = medians(short, rounds=3), medians(long, rounds=1)
    name = f"waterfall of {CALLS:,} calls, to 50"
    yield Result(f"{name}: first opening ever", first / base, "times", 2, f"{first:.0f} ms")
    yield compare(name, short, long, at_most=2, rounds=ROUNDS)
    listed = "document.querySelector('[aria-label=Calls]')?.textContent.includes('fetch')"
    short, long = (tab.opening(one, listed, "calls") for one in (few, many))
    yield compare(f"list of {CALLS:,} calls, to 50", short, long, at_most=2, rounds=ROUNDS)


def _calls(client: Client, count: int) -> Workflow:
    """Of about 1 KB each, four at a time."""
    workflow, began = client.start(f"{count} calls"), datetime(2026, 1, 1, tzinfo=UTC)
    for first in range(0, count, 500):
        events = []
        for n in range(first, min(first + 500, count)):
            start, end = (began + timedelta(seconds=n + after) for after in (0, 4))
            given, output = {"url": f"page {n}"}, {"text": f"{n} " * 200}
            events += [
                CallEvent(
                    "call.requested", f"r{n}", operation_id="fetch", input=given, timestamp=start
                ),
                CallEvent("call.responded", f"r{n}", output=output, timestamp=end),
            ]
        client.record_calls(workflow, *events)
    return workflow


def _branched(client: Client) -> Workflow:
    workflow = long_run(client, EVENTS)
    for number in range(1, BRANCHES):
        at = number * (EVENTS // BRANCHES)
        client.fork(workflow, at_sequence=at, inject=[event(at)], reason=f"Try {number}")
    return workflow


def _shows(branches: int, calls: bool = True) -> str:
    """The whole tree, the last event's detail, the state and the last calls."""
    parts = [".facts", ".entry", *[".called"] * calls]
    return (
        f"document.querySelectorAll('.tree li').length === {branches} "
        f"&& {parts}.every(part => document.querySelector(part))"
    )


class _Tab:
    """Each opening loads the page afresh. Only the browser's cache of files is kept."""

    def __init__(self, browser: Browser, user: User) -> None:
        self.page = browser.new_page(viewport={"width": 1440, "height": 900})
        self._user = user

    def opening(
        self, workflow: Workflow, condition: str, view: str = "", page: str = "workflows"
    ) -> Trial:
        path = f"/{page}/{workflow.id}{view and f'?view={view}'}"
        address = f"{self._user.server.url}{path}#token={self._user.token}"

        def opened() -> None:
            self.page.goto(address, wait_until="commit")
            _until(self.page, condition)

        def prepare(_: int) -> Callable[[], None]:
            self.page.goto("about:blank")
            time.sleep(0.3)
            return opened

        return prepare


def _step_back(page: Page, to: int) -> None:
    page.keyboard.press("ArrowLeft")
    loaded = "!document.querySelector('[aria-busy=true]')"
    _until(page, f"location.search.endsWith('at={to}') && {loaded}")


def _find(page: Page, name: str) -> None:
    page.get_by_label("Find a module").fill(name)
    page.locator(f'.module.focused [title="{name}"]').wait_for()


def _until(page: Page, condition: str) -> None:
    """Wait for the frame after the one in which the condition holds."""
    page.evaluate(
        f"""async () => {{
            const frame = () => new Promise(requestAnimationFrame);
            for (const end = Date.now() + 60000; !({condition}); await frame())
                if (Date.now() > end) throw new Error("The page never got there.");
            await frame();
        }}"""
    )
