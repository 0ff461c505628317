"""`branchline run`."""

import sys
from contextlib import redirect_stdout

import click

from branchline.bootstrap import Services
from branchline.cli.apps import app_of, app_option, load_app, load_function, names_function
from branchline.cli.definition_files import (
    checked_file,
    checked_function,
    outcome_lines,
    outcome_report,
    saved_version,
)
from branchline.cli.json_arguments import json_argument
from branchline.cli.options import encoding_option, json_option, store_option, user_option
from branchline.cli.printing import print_json
from branchline.cli.running.outcome import NextCommands, conclude
from branchline.cli.running.watching import Watcher
from branchline.client.embedded import EmbeddedClient
from branchline.domain.definitions.graph import Graph
from branchline.settings import load_settings


@click.command("run")
@click.argument("file", metavar="MODULE:FUNCTION|FILE", type=click.Path(readable=False))
@app_option
@click.option(
    "--input", metavar="JSON|@FILE", help="The run's input. @- is standard input.  [default: {}]"
)
@click.option("--title", help="The workflow's title.  [default: the definition's name]")
@click.option("--label", "labels", multiple=True, help="Label the workflow. Repeatable.")
@encoding_option
@store_option
@user_option
@json_option
def command(
    file: str,
    app: str | None,
    input: str | None,
    title: str | None,
    labels: tuple[str, ...],
    encoding: str | None,
    store: str,
    user: str | None,
    as_json: bool,
) -> None:
    """Run a workflow function, or the definition in FILE, here and print its result.

    A function is named as in agent:support or agent.py:support, and needs no --app.
    Progress and questions go to standard error, and answers come from standard input, one a line.
    The run is kept in the store: after Ctrl-C, `branchline resume` carries it on.
    """
    if file == "-" and input == "@-":
        raise click.UsageError("Standard input can give the definition or the input, not both.")
    settings = load_settings(store=store, user=user)
    value = {} if input is None else json_argument(input, "--input", encoding)
    function = None
    with redirect_stdout(sys.stderr):
        if names_function(file):
            function, app = load_function(file)
            handlers, value = app_of(function), function.checked_input(value)
            graph = checked_function(function)
        else:
            handlers = load_app(app)
            graph = checked_file(file, encoding, handlers.handlers)
    if not isinstance(graph, Graph):
        name = click.format_filename(file)
        if as_json:
            print_json(outcome_report(name, graph))
        click.echo("\n".join(outcome_lines(name, graph)), err=True)
        raise SystemExit(1)

    with Services.from_settings(settings, handlers, only_own=True) as services:
        client, commands = EmbeddedClient(services, settings.user), NextCommands(store, app)
        watcher = Watcher(services, client, handlers, commands)
        definition = (
            services.execution.definitions.of_function(settings.user, function)
            if function
            else saved_version(client, graph)
        )
        with watcher.in_charge():
            workflow = client.start(
                title or graph.name, definition=definition, input=value, labels=labels
            )
            branch = client.branch(workflow.current_branch_id)
            watcher.screen.say(f"Running {graph.name} as {workflow.id}")
            stop = watcher.watch(branch, told_until=0)
        conclude(client, branch, commands, stop, as_json)
