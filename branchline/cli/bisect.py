"""`branchline bisect`."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NoReturn

import click

from branchline.application.sweeps.bisects import DEFAULT_SAMPLES
from branchline.cli.apps import app_option
from branchline.cli.connection import Connection, connected, quietly_loaded
from branchline.cli.json_arguments import assignment
from branchline.cli.options import json_option, max_cost_option
from branchline.cli.printing import counted, place_of, print_json, shown
from branchline.cli.running.outcome import NextCommands
from branchline.cli.running.watching import Watcher
from branchline.client.bisect_values import Bisect, BisectCall, Probe
from branchline.client.interface import Client
from branchline.domain.errors import NotFound, Timeout
from branchline.domain.history.events import Status
from branchline.domain.history.names import split_name
from branchline.domain.sweeps.bisection import BisectOutcome
from branchline.domain.sweeps.spec import MAX_CONCURRENCY, MAX_SAMPLES

_SECONDS_BETWEEN_LOOKS = 0.3
_SUSPECTS_SHOWN = 10


@click.command("bisect")
@click.argument("subject", metavar="WORKFLOW|BRANCH|BISECT")
@click.option("--check", metavar="TASK", help="The scorer that tells a good run from a bad one.")
@click.option(
    "--samples",
    type=click.IntRange(1, MAX_SAMPLES),
    help=f"Branches in each probe.  [default: {DEFAULT_SAMPLES}]",
)
@click.option(
    "--stand-in",
    "stand_ins",
    multiple=True,
    metavar="NAME=VALUE",
    help="The result of an effect or a question that cannot be reused. Repeatable.",
)
@click.option(
    "--concurrency",
    type=click.IntRange(1, MAX_CONCURRENCY),
    help="Samples at once.  [default: all of a probe's]",
)
@max_cost_option
@app_option
@json_option
@connected
def command(
    connection: Connection,
    subject: str,
    check: str | None,
    samples: int | None,
    stand_ins: tuple[str, ...],
    concurrency: int | None,
    max_cost: float | None,
    app: str | None,
    as_json: bool,
) -> None:
    """Find the last call from which a bad run comes out good when it is run again.

    It runs here with --app, and on the server with --url. It makes no effect, and exits 0 only if
    it names a call. Given a bisect's own id and no --check, it carries that on, or shows what it
    found.

    \b
      branchline bisect wf_… --check is_right --app agent:app
    """
    given = dict(assignment(one, "--stand-in") for one in stand_ins)
    runs_here = connection.runs_here(app)
    has_engine = runs_here or bool(connection.url)
    if check is None and (samples or given or concurrency):
        raise click.UsageError("--samples, --stand-in and --concurrency need --check.")
    if not has_engine and (check or max_cost):
        raise click.UsageError("Give --app to run it here, or --url for a server.")

    def begin(client: Client) -> Bisect:
        if check is not None:
            return client.bisect(
                subject,
                check=check,
                samples=samples,
                stand_ins=given,
                concurrency=concurrency,
                max_cost=max_cost,
                wait=False,
            )
        found = _existing(client, subject)
        if not found.status.has_ended:
            client.resume(found.id, max_cost=max_cost)
        return found

    if not has_engine:
        with connection.open(subject) as client:
            conclude(_existing(client, subject), as_json)
    if not runs_here:
        with connection.open(subject) as client:
            found = begin(client)
            with suppress(KeyboardInterrupt):
                conclude(_follow(client, found, _say, lambda: False), as_json)
        _say(f"It goes on at the server. `branchline cancel {found.id}` stops it.")
        raise SystemExit(128 + signal.SIGINT)
    handlers = quietly_loaded(app)
    services, client = connection.open_store(subject, handlers)
    with client:
        watcher = Watcher(services, client, handlers, NextCommands(connection.store, app))
        with watcher.in_charge():

            def say(line: str) -> None:
                watcher.screen.say(line)
                watcher.screen.refresh()

            found = _follow(client, begin(client), say, lambda: bool(watcher.signal))
    if watcher.signal:
        _say(f"Interrupted. {_how_to_go_on(found)}")
        raise SystemExit(128 + watcher.signal)
    conclude(found, as_json)


def _existing(client: Client, subject: str) -> Bisect:
    if subject.startswith("wf_") and not split_name(subject):
        with suppress(NotFound):
            return client.bisect_results(subject)
    raise click.UsageError("This is not a bisect. To start one, give --check.")


def _say(line: str) -> None:
    click.echo(line, err=True)


def _follow(
    client: Client, found: Bisect, say: Callable[[str], None], is_stopped: Callable[[], bool]
) -> Bisect:
    """Tells of each probe once the next has begun, and returns when the bisect stops."""
    if found.status.has_ended:
        return found
    say(f"Bisecting {counted(found.calls, 'call')} of {found.branch_id} as {found.id}")
    told, started, has_asked = 0, time.monotonic(), False
    while not is_stopped():
        with suppress(Timeout):
            client.wait(found.id, timeout=_SECONDS_BETWEEN_LOOKS)
        found = client.bisect_results(found)
        if found.status is not Status.PROCESSING:
            break
        for probe in found.probes[told:-1]:
            told += 1
            say(f"Probe {told}: {_tally([probe])} {_cut(probe)}")
        if not (has_asked or found.probes) and time.monotonic() > started + 5:
            has_asked = True
            say("No probe has begun yet. It needs an engine that has the run's code and the check.")
    return found


def conclude_if_bisect(client: Client, sweep_id: str, as_json: bool) -> None:
    """For the commands of sweeps, whose table has only a bisect's baseline."""
    with suppress(NotFound):
        conclude(client.bisect_results(sweep_id), as_json)


def conclude(found: Bisect, as_json: bool) -> NoReturn:
    if as_json:
        print_json(found)
    else:
        click.echo("\n".join(_lines(found)))
    if not found.status.has_ended:
        _say(_how_to_go_on(found))
    raise SystemExit(0 if found.outcome is BisectOutcome.FOUND else 1)


def _how_to_go_on(found: Bisect) -> str:
    return f"To carry on, give its id in place of the run's, with no --check: {found.id}"


def _lines(found: Bisect) -> Iterator[str]:
    for position in sorted({one.position for one in found.probes}):
        same = [one for one in found.probes if one.position == position]
        sample = "".join(same[0].branch_ids[:1])
        yield f"{_tally(same):>14}  {_cut(same[0]):<44}  {sample}".rstrip()
    if found.probes:
        yield ""
    if found.outcome is not BisectOutcome.FOUND:
        yield f"Inconclusive. {shown(found.explanation, 1000)}"
        yield from (f"  {_place(one)}" for one in found.suspects[:_SUSPECTS_SHOWN])
        return
    call = found.call
    where = f"{_place(call)}, event {call.sequence}" if call else "a call of a run that is gone"
    yield f"It goes wrong at {where}."
    yield found.explanation
    if call and call.child_workflow_id:
        yield f"That call is a child, which can be bisected in turn: {call.child_workflow_id}"


def _tally(probes: list[Probe]) -> str:
    good, bad = sum(one.good for one in probes), sum(one.bad for one in probes)
    unscored = sum(one.unscored for one in probes)
    return f"{good} of {good + bad} good" + (f", {unscored} unscored" if unscored else "")


def _cut(probe: Probe) -> str:
    if probe.call:
        return f"from {_place(probe.call)}"
    return f"with {counted(probe.position, 'call')} kept"


def _place(call: BisectCall) -> str:
    return shown(place_of(call.name, call.tokens, call.rounds), 200)
