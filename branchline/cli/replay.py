"""`branchline replay`."""

import json
import math
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, redirect_stdout
from functools import cached_property
from typing import TextIO

import click
import msgspec

from branchline.application.replaying.outcomes import Change, Outcome, Verdict, refused
from branchline.application.replaying.recordings import Recordings, StoredRecordings
from branchline.application.replaying.replayer import DEFAULT_TIMEOUT, ReplayOptions
from branchline.application.replaying.report import outcome_lines
from branchline.bootstrap import Services
from branchline.bootstrap.replaying import (
    Found,
    by_name,
    new_replayer,
    runs_at,
    unwritten_services,
)
from branchline.cli import definition_files
from branchline.cli.apps import app_option, load_app
from branchline.cli.connection import Connection, connected, owner_of
from branchline.cli.options import encoding_option, json_option
from branchline.cli.printing import counted, shown
from branchline.cli.served_recordings import ServedRecordings
from branchline.client.embedded import EmbeddedClient
from branchline.client.interface import Client
from branchline.client.values import Definition
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.ids import IdKind
from branchline.settings import load_settings

_DIFFERS, _CANNOT = 1, 2
_LONGEST_TIMEOUT = 86_400
_IN_TOTALS = {
    Verdict.SAME: "the same",
    Verdict.FIXED: "fixed",
    Verdict.DIFFERENT: "different",
    Verdict.REFUSED: "refused",
}


class _Unusable(click.ClickException):
    exit_code = _CANNOT


@click.command("replay")
@click.argument("runs", metavar="[RUN|FILE|FOLDER]...", nargs=-1)
@app_option
@click.option("--label", "labels", multiple=True, help="The runs with this label. Repeatable.")
@click.option(
    "--ignore-code", is_flag=True, help="Compare calls and results, and not the tasks' own code."
)
@click.option(
    "--expect-fixed", is_flag=True, help="A run that failed passes only if it no longer does."
)
@click.option(
    "--definition",
    "definitions",
    multiple=True,
    metavar="FILE|NAME[@VERSION]|ID",
    help="For the graphs of its name, in place of the latest version. Repeatable.",
)
@click.option(
    "--timeout",
    type=click.FloatRange(0, _LONGEST_TIMEOUT, min_open=True),
    default=DEFAULT_TIMEOUT,
    show_default=True,
    metavar="SECONDS",
    help="How long a workflow function may take from one call to the next.",
)
@encoding_option
@json_option
@connected
def command(
    connection: Connection,
    runs: tuple[str, ...],
    app: str | None,
    labels: tuple[str, ...],
    ignore_code: bool,
    expect_fixed: bool,
    definitions: tuple[str, ...],
    timeout: float,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Test today's code against stored runs. It makes no call, and writes nothing.

    A RUN is a workflow's id, or a branch's id or name. A FILE is an export. It exits with 0 if
    every run takes the same path to the same result, with 1 if any differs, and otherwise with 2.
    """
    if not (runs or labels):
        raise click.UsageError("Give runs, exported files or --label.")
    if not (app or ignore_code):
        raise click.UsageError("Name today's code with --app MODULE:NAME.")
    if math.isnan(timeout):
        raise click.BadParameter("give a number of seconds.", param_hint="--timeout")
    printer = _Printer(sys.stdout, as_json)
    # What the user's code prints must not be mixed with the report.
    with ExitStack() as held, redirect_stdout(sys.stderr):
        finder = _Finder(connection, encoding, held)
        try:
            given = by_name(map(finder.definition, definitions))
            options = ReplayOptions(ignore_code, expect_fixed, given, timeout)
            replayer = held.enter_context(closing(new_replayer(load_app(app), options)))
            for one in finder.runs(runs, labels):
                printer.add(replayer.replay(*one) if isinstance(one, Found) else one)
        except BranchlineError as error:
            raise _Unusable(f"{error} [{error.code}]") from None
    code = printer.conclude()
    if unused := sorted(given.keys() - replayer.graph_names):
        problem = f"No run is of a graph named {', '.join(unused)}, so --definition did nothing."
        click.echo(f"Error: {shown(problem)}", err=True)
        code = code or _CANNOT
    if printer.has_stalled:  # Python would wait at exit for a thread that may never end
        sys.stdout.flush()
        os._exit(code)
    raise SystemExit(code)


class _Finder:
    """It opens the store, or reaches the server, only if something is wanted from there."""

    def __init__(self, connection: Connection, encoding: str | None, held: ExitStack) -> None:
        self._connection = connection
        self._encoding = encoding
        self._held = held
        self._clients: dict[str, Client] = {}
        self._seen: set[str] = set()

    def runs(self, runs: tuple[str, ...], labels: tuple[str, ...]) -> Iterator[Found | Outcome]:
        for text in dict.fromkeys(runs):
            if text == "-" or os.path.lexists(text):
                yield from runs_at(text, self._encoding)
                continue
            try:
                yield from self._unseen(self._client(text).branch(text).id, text)
            except BranchlineError as error:
                is_id = text.startswith((IdKind.WORKFLOW, IdKind.BRANCH))
                yield refused(text, f"{'' if is_id else 'No file has this name. '}{error.message}")
        for label in labels:
            labelled = list(self._client().workflows(label=label))
            if not labelled:
                yield refused(f"--label {label}", "No run of yours has this label.")
            for workflow in reversed(labelled):
                yield from self._unseen(workflow.current_branch_id, workflow.id)

    def definition(self, text: str) -> Graph:
        if text != "-" and not os.path.lexists(text):
            saved = definition_files.named_version(self._client(), text, None)
            return self._recordings.graph(saved.id if isinstance(saved, Definition) else text)
        graph = definition_files.checked_file(text, self._encoding, None)
        if isinstance(graph, Graph):
            return graph
        lines = definition_files.outcome_lines(click.format_filename(text), graph)
        raise BadInput("\n".join(["The definition has problems.", *lines]))

    def _unseen(self, branch_id: str, name: str) -> Iterator[Found]:
        if branch_id not in self._seen:
            self._seen.add(branch_id)
            yield Found(self._recordings, branch_id, name)

    def _client(self, subject: str | None = None) -> Client:
        if self._connection.url:
            return self._remote
        user = self._connection.user or (subject and owner_of(self._services, subject))
        user = user or load_settings().user
        if user not in self._clients:
            self._clients[user] = self._held.enter_context(EmbeddedClient(self._services, user))
        return self._clients[user]

    @cached_property
    def _remote(self) -> Client:
        return self._held.enter_context(self._connection.open())

    @cached_property
    def _services(self) -> Services:
        return self._held.enter_context(unwritten_services(self._connection.store))

    @cached_property
    def _recordings(self) -> Recordings:
        if self._connection.url:
            return ServedRecordings(self._remote)
        return StoredRecordings(self._services.execution)


class _Printer:
    def __init__(self, output: TextIO, as_json: bool) -> None:
        self.has_stalled = False
        self._output = output
        self._as_json = as_json
        self._verdicts: Counter[Verdict] = Counter()
        self._calls = 0
        self._has_other_code = False

    def add(self, outcome: Outcome) -> None:
        self._verdicts[outcome.verdict] += 1
        self._calls += outcome.calls
        kind = outcome.difference.kind if outcome.difference else None
        self.has_stalled |= kind is Change.TIMED_OUT
        self._has_other_code |= kind is Change.CODE_CHANGED
        if self._as_json:
            click.echo(json.dumps(msgspec.to_builtins(outcome)), self._output)
        else:
            click.echo("\n".join(map(shown, outcome_lines(outcome))), self._output)

    def conclude(self) -> int:
        """Returns the exit code."""
        verdicts = self._verdicts
        parts = [f"{verdicts[one]:,} {word}" for one, word in _IN_TOTALS.items() if verdicts[one]]
        runs, calls = counted(verdicts.total(), "run"), counted(self._calls, "call")
        click.echo(f"{runs}: {', '.join(parts)}. {calls} replayed, none made.", err=True)
        if self._has_other_code:
            click.echo("To look past changes in tasks' own code, add --ignore-code.", err=True)
        return (
            _DIFFERS if verdicts[Verdict.DIFFERENT] else _CANNOT * bool(verdicts[Verdict.REFUSED])
        )
