"""Staying with a sweep until it stops, and saying how it came out."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import click
from tqdm import tqdm

from branchline.application.execution.handlers import App
from branchline.application.sweeps.events import state_of
from branchline.bootstrap import Services
from branchline.cli.apps import names_in
from branchline.cli.bisect import conclude_if_bisect
from branchline.cli.connection import Connection, quietly_loaded
from branchline.cli.printing import money, shown
from branchline.cli.results import Output, print_results
from branchline.cli.running.outcome import NextCommands
from branchline.cli.running.terminal import Screen
from branchline.cli.running.watching import Watcher
from branchline.client.interface import Client
from branchline.client.values import Workflow
from branchline.domain.errors import BadInput, Timeout, Unavailable
from branchline.domain.history.events import Status
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.state import SweepState

_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_BETWEEN_REQUESTS = 0.4
_PROGRESS = """query($id: ID!) { sweep(id: $id) {
  status samples pending cost { spent spentAtLeast modelCalls } variants { failed held }
} }"""
_BAR = "{percentage:3.0f}%|{bar:20}| {n:,} of {total:,} samples, {remaining} to go{postfix}"


class _Progress:
    def __init__(self, client: Client, sweep_id: str, screen: Screen) -> None:
        self._client = client
        self._sweep_id = sweep_id
        self._screen = screen
        self._started = time.monotonic()
        self._done_before: int | None = None
        self._is_out = False

    def look(self) -> Status:
        try:
            sweep = self._client.graphql(_PROGRESS, id=self._sweep_id)["sweep"]
        except (Unavailable, Timeout) as error:
            if not self._is_out:
                self._screen.say(f"{error} Waiting.", "yellow")
            self._is_out = True
            self._screen.refresh()
            return Status.PROCESSING
        if sweep is None:
            raise click.ClickException(f"Sweep {self._sweep_id} has been deleted.")
        done, cost, self._is_out = sweep["samples"] - sweep["pending"], sweep["cost"], False
        self._done_before = done if self._done_before is None else self._done_before
        counts = {key: sum(one[key] for one in sweep["variants"]) for key in ("failed", "held")}
        notes = [f"{count:,} {key}" for key, count in counts.items() if count]
        if cost["modelCalls"]:
            notes.append(f"spent {money(cost['spent'], cost['spentAtLeast'])}")
        line = tqdm.format_meter(
            done,
            sweep["samples"],
            time.monotonic() - self._started,
            ascii=not self._screen.is_live,
            bar_format=_BAR,
            postfix=", ".join(notes),
            initial=self._done_before,
        )
        self._screen.refresh([line])
        return Status(sweep["status"])


def follow_here(
    services: Services,
    client: Client,
    app: App,
    commands: NextCommands,
    begin: Callable[[Watcher], Workflow],
    output: Output,
) -> NoReturn:
    """`begin` starts or resumes the sweep."""
    watcher, history = Watcher(services, client, app, commands), services.history
    state: SweepState | None = None
    with watcher.in_charge():
        sweep = begin(watcher)
        progress = _Progress(client, sweep.id, watcher.screen)
        while not (watcher.signal or (status := progress.look()).has_ended):
            if status is Status.PAUSED:  # what it has already started is paid for, so let that end
                [branch] = history.repository.known_branches([sweep.current_branch_id])
                if not (state := state_of(history, branch, state)).under_way:
                    break
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        if watcher.signal:
            watcher.screen.say(
                "Stopping once the calls under way finish. Ctrl-C again stops at once."
            )
            watcher.screen.refresh()
    resume = commands.resume(client.branch(sweep.current_branch_id))
    if watcher.signal:
        lost = "The store is in memory, so the sweep is lost."
        click.echo(f"Interrupted. {f'To carry on: {resume}' if resume else lost}", err=True)
        raise SystemExit(128 + watcher.signal)
    _conclude(client, sweep.id, resume, output)


def resume_here(
    connection: Connection, sweep_id: str, app: str | None, max_cost: float | None, output: Output
) -> NoReturn:
    handlers, commands = quietly_loaded(app), NextCommands(connection.store, app)
    services, client = connection.open_store(sweep_id, handlers)

    def begin(watcher: Watcher) -> Workflow:
        sweep = client.workflow(sweep_id)
        if not sweep.status.has_ended:
            loaded = {*names_in(handlers), *services.execution.built_ins}
            if missing := sorted({*Spec.read(sweep.input).needs} - loaded):
                names = shown(", ".join(missing), 300)
                raise BadInput(f"This sweep needs code that is not loaded: {names}.", field="--app")
            client.resume(sweep, max_cost=max_cost)
            watcher.screen.say(f"Carrying on sweep {sweep.id}")
        return sweep

    with client:
        follow_here(services, client, handlers, commands, begin, output)


def follow_on_server(client: Client, sweep: Workflow, output: Output) -> NoReturn:
    progress = _Progress(client, sweep.id, screen := Screen(sys.stderr))
    with suppress(KeyboardInterrupt):
        while progress.look() is Status.PROCESSING:
            time.sleep(_SECONDS_BETWEEN_REQUESTS)
        screen.refresh()
        has_variable = "BRANCHLINE_URL" in os.environ
        resume = f"branchline resume {sweep.id} {'--detach' if has_variable else '--url URL'}"
        _conclude(client, sweep.id, resume, output)
    screen.refresh()
    click.echo(
        f"The sweep goes on at the server. `branchline results {sweep.id}` shows how far it is, "
        "and `branchline cancel` stops it.",
        err=True,
    )
    raise SystemExit(128 + signal.SIGINT)


def _conclude(client: Client, sweep_id: str, resume: str | None, output: Output) -> NoReturn:
    conclude_if_bisect(client, sweep_id, output.as_json)
    results = print_results(client, sweep_id, output)
    if results.status is Status.PAUSED:
        if any(output) and results.pause_reason:
            click.echo(results.pause_reason, err=True)
        if resume:
            limit = "" if results.max_cost is None else " --max-cost DOLLARS|none"
            click.echo(f"To carry on: {resume}{limit}", err=True)
    raise SystemExit(0 if results.status is Status.COMPLETED else 1)
