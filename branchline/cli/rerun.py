"""`branchline rerun`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

import click

from branchline.application.execution.launching import not_executed
from branchline.cli.apps import app_option
from branchline.cli.connection import Connection, connected, quietly_loaded
from branchline.cli.definition_files import named_version
from branchline.cli.fates import RerunReport, print_forecasts
from branchline.cli.json_arguments import (
    inject_option,
    injected_events,
    input_option,
    json_argument,
    reason_option,
    set_option,
)
from branchline.cli.options import definition_option, encoding_option, json_option, name_option
from branchline.cli.printing import named, print_new_branch, shown
from branchline.cli.running.outcome import NextCommands, Stop, conclude
from branchline.cli.running.watching import Watcher
from branchline.client.interface import Client
from branchline.client.values import Branch
from branchline.domain.errors import Timeout

_SECONDS_BEFORE_ASKING_WHY = 1
_NEWEST = """query($after: String) { workflows(first: 20, after: $after) {
  edges { node { id title subjectId currentBranch { definitionId } } }
  pageInfo { hasNextPage endCursor }
} }"""


@click.command("rerun")
@click.argument("subject", metavar="[WORKFLOW|BRANCH]", required=False)
@app_option
@input_option
@set_option
@inject_option
@reason_option
@name_option
@definition_option
@encoding_option
@click.option("--dry-run", is_flag=True, help="Only say what would run and what would be reused.")
@json_option
@connected
def command(
    connection: Connection,
    subject: str | None,
    app: str | None,
    input: str | None,
    assignments: tuple[str, ...],
    inject: tuple[str, ...],
    reason: str | None,
    name: str | None,
    definition: str | None,
    encoding: str | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Run again under today's code, on a new branch, calling only what has changed.

    It prints what became of each call, and then the result. It runs here with --app, and on the
    server with --url. With neither, it only makes the branch. Without an id, it takes your latest
    run.
    """
    given: dict[str, Any] = {
        "input": None if input is None else json_argument(input, "--input", encoding),
        "inject": injected_events(assignments, inject, encoding),
    }
    source = _latest_run(connection) if subject is None else subject

    def rerun(client: Client) -> Branch:
        version = named_version(client, definition, encoding)
        return client.rerun(source, reason=reason, name=name, definition=version, **given)

    runs_here = connection.runs_here(app)
    if dry_run:
        with connection.open(source, app if runs_here else None) as client:
            version = named_version(client, definition, encoding)
            print_forecasts(client.preview_rerun(source, definition=version, **given), as_json)
    elif runs_here:
        _run_here(connection, source, app, rerun, as_json, keeps_definition=definition is None)
    else:
        with connection.open(source) as client:
            branch = rerun(client)
            if connection.url:
                _wait_for_server(connection, client, branch, as_json)
        print_new_branch(branch, as_json, has_engine=False)


def _latest_run(connection: Connection) -> str:
    """Not a child, a job or a chat's turn, nor a workflow that was only recorded."""
    with connection.open() as client:
        page: dict[str, Any] = {"pageInfo": {"hasNextPage": True, "endCursor": None}}
        while page["pageInfo"]["hasNextPage"]:
            page = client.graphql(_NEWEST, after=page["pageInfo"]["endCursor"])["workflows"]
            for one in (edge["node"] for edge in page["edges"]):
                if one["currentBranch"]["definitionId"] and not one["subjectId"]:
                    title = shown(one["title"] or "", 80)
                    click.echo(f"Your latest run is {one['id']} ({title}).", err=True)
                    return str(one["id"])
    raise click.ClickException("You have no run here to rerun. Start one with `branchline run`.")


def _run_here(
    connection: Connection,
    subject: str,
    app: str | None,
    rerun: Callable[[Client], Branch],
    as_json: bool,
    *,
    keeps_definition: bool,
) -> NoReturn:
    handlers, commands = quietly_loaded(app), NextCommands(connection.store, app)
    services, client = connection.open_store(subject, handlers)
    with client:
        source, watcher = client.branch(subject), Watcher(services, client, handlers, commands)
        if source.definition_id is None:
            raise not_executed("BRANCH")
        # A graph is rerun under its latest version, which may need other handlers.
        if keeps_definition and services.execution.definitions.function_of(source.definition_id):
            watcher.require_code(source)
        with watcher.in_charge():
            branch = rerun(client)
            watcher.screen.say(f"Rerunning {branch.workflow_id} as {named(branch)}")
            stop = watcher.watch(branch, branch.head_sequence, tells_results=False)
        _report(client, branch, commands, stop, as_json)


def _wait_for_server(
    connection: Connection, client: Client, branch: Branch, as_json: bool
) -> NoReturn:
    click.echo(f"Rerunning {branch.workflow_id} as {named(branch)}", err=True)
    with suppress(Timeout):
        client.wait(branch, timeout=_SECONDS_BEFORE_ASKING_WHY)
    if connection.warn_if_not_loaded(client, branch):
        raise SystemExit(1)
    _report(client, client.wait(branch), None, Stop(), as_json)


def _report(
    client: Client, branch: Branch, commands: NextCommands | None, stop: Stop, as_json: bool
) -> NoReturn:
    report = RerunReport(client, branch)
    if not as_json:
        click.echo("\n".join(report.lines()) + "\n")
    more = {"calls": report.calls, "saved": report.saved}
    conclude(client, branch, commands, stop, as_json, more)
