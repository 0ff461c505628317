"""`branchline jump`."""

import click

from branchline.cli.apps import app_option
from branchline.cli.connection import Connection, connected
from branchline.cli.definition_files import named_version
from branchline.cli.fates import print_forecasts
from branchline.cli.json_arguments import inject_option, injected_events, reason_option, set_option
from branchline.cli.options import (
    definition_option,
    encoding_option,
    json_option,
    name_option,
    paused_option,
    rerun_option,
)
from branchline.cli.printing import print_new_branch
from branchline.domain.history.execution_plan import Rerun


@click.command("jump")
@click.argument("workflow")
@click.argument("module")
@click.option("--step", help="The module's step, if its name occurs in several.")
@click.option(
    "--in-token",
    "tokens",
    multiple=True,
    type=click.IntRange(0),
    metavar="INDEX",
    help="The module's arm, from 0. Repeat it for nested fan-outs, outermost first.",
)
@click.option(
    "--round",
    "rounds",
    multiple=True,
    type=click.IntRange(1),
    metavar="NUMBER",
    help="The module's round, or which call of the task, from 1. "
    "Repeat it for nested loops, outermost first.",
)
@set_option
@inject_option
@reason_option
@name_option
@rerun_option("affected for a graph, changed for a function")
@definition_option
@paused_option
@encoding_option
@click.option("--dry-run", is_flag=True, help="Only say what would rerun and what would be reused.")
@app_option
@json_option
@connected
def command(
    connection: Connection,
    workflow: str,
    module: str,
    step: str | None,
    tokens: tuple[int, ...],
    rounds: tuple[int, ...],
    assignments: tuple[str, ...],
    inject: tuple[str, ...],
    reason: str | None,
    name: str | None,
    rerun: Rerun | None,
    definition: str | None,
    paused: bool,
    encoding: str | None,
    dry_run: bool,
    app: str | None,
    as_json: bool,
) -> None:
    """Take WORKFLOW back to just before MODULE, on a new branch. Prints that branch's id.

    Only --dry-run loads --app, which it needs to see an edit or to replay a workflow function.
    """
    if connection.token and connection.token.isdecimal():
        raise click.UsageError("--token is the bearer token. Name a fan-out's arm with --in-token.")
    events = injected_events(assignments, inject, encoding)
    with connection.open(
        workflow, app if dry_run and connection.runs_here(app) else None
    ) as client:
        version = named_version(client, definition, encoding)
        if dry_run:
            forecasts = client.preview_jump(
                workflow,
                module,
                step_id=step,
                inject=events,
                rerun=rerun,
                definition=version,
                tokens=tokens or None,
                rounds=rounds or None,
            )
            print_forecasts(forecasts, as_json)
            return
        branch = client.jump(
            workflow,
            module,
            step_id=step,
            inject=events,
            reason=reason,
            name=name,
            rerun=rerun,
            definition=version,
            paused=paused,
            tokens=tokens or None,
            rounds=rounds or None,
        )
        connection.warn_if_not_loaded(client, branch)
    print_new_branch(branch, as_json, has_engine=bool(connection.url))
