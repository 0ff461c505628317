"""`branchline sweep`."""

import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from itertools import islice
from typing import Any

import click

from branchline.application.execution.handlers import workflows_of
from branchline.application.functions.declarations import WorkflowFunction, workflow_of
from branchline.application.transfer.ports import Warnings
from branchline.cli.apps import app_option, load_function, names_function
from branchline.cli.connection import Connection, connected, quietly_loaded
from branchline.cli.definition_files import named_version
from branchline.cli.filters import filtered
from branchline.cli.options import encoding_option, json_option, max_cost_option
from branchline.cli.printing import counted, print_json, shown
from branchline.cli.results import Output, csv_option
from branchline.cli.running.outcome import NextCommands
from branchline.cli.running.watching import Watcher
from branchline.cli.sweeping.following import follow_here, follow_on_server
from branchline.cli.sweeping.variants import VariantFlags, with_definitions
from branchline.client.interface import Client
from branchline.client.values import Workflow
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.sweeps.spec import DEFAULT_CONCURRENCY, MAX_CONCURRENCY, MAX_SAMPLES
from branchline.files.inputs import Input, read_inputs
from branchline.files.text import opened
from branchline.settings import load_settings

_RUNS_A_QUERY = 10


@click.command("sweep")
@click.argument("runs", metavar="[WORKFLOW|BRANCH]...", nargs=-1)
@filtered
@click.option("--limit", "-n", type=click.IntRange(1), help="Only this many runs or inputs.")
@click.option(
    "--inputs",
    metavar="FILE",
    help="Start a run for each input in this JSON Lines, JSON or CSV file. Then --definition says "
    "what to run, and may be MODULE:FUNCTION or a file.",
)
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUE",
    help="A variant with this in its input, as JSON or else plain text. Repeatable.",
)
@click.option(
    "--vary-definition",
    "vary_definitions",
    multiple=True,
    metavar="DEFINITION",
    help="A variant under this MODULE:FUNCTION, file, NAME[@VERSION] or id. Repeatable.",
)
@click.option(
    "--inject", multiple=True, metavar="JSON|@FILE", help="One variant with all these events."
)
@click.option("--variants", "file", metavar="FILE", help="The variants in this YAML or JSON file.")
@click.option("--today", is_flag=True, help="Today's code as a variant, beside any others.")
@click.option(
    "--samples", type=click.IntRange(1, MAX_SAMPLES), default=1, help="Branches in each cell."
)
@click.option(
    "--again", multiple=True, metavar="TASK", help="Do not reuse its results. * is all. Repeatable."
)
@click.option(
    "--stand-in",
    "stand_ins",
    multiple=True,
    metavar="NAME=VALUE",
    help="The result of an effect or a question that cannot be reused. Repeatable.",
)
@click.option(
    "--scorer", "scorers", multiple=True, metavar="TASK", help="Score with this task. Repeatable."
)
@click.option(
    "--concurrency",
    type=click.IntRange(1, MAX_CONCURRENCY),
    help=f"Samples at once.  [default: {DEFAULT_CONCURRENCY}]",
)
@max_cost_option
@click.option("--title", help="The sweep's title.")
@click.option("--detach", is_flag=True, help="Print its id, and leave it to a server or a worker.")
@app_option
@encoding_option
@json_option
@csv_option
@connected
def command(
    connection: Connection,
    runs: tuple[str, ...],
    filters: dict[str, Any],
    limit: int | None,
    inputs: str | None,
    scorers: tuple[str, ...],
    concurrency: int | None,
    max_cost: float | None,
    title: str | None,
    detach: bool,
    app: str | None,
    encoding: str | None,
    as_json: bool,
    as_csv: bool,
    **variant_flags: Any,
) -> None:
    """Try variants on many runs, score each, and show which did better.

    Pick the runs by id or by the filters of `list`, or give --inputs. With no variant, it tries
    today's code. It runs here with --app, and on the server with --url. After Ctrl-C, `branchline
    resume` carries it on.

    \b
      branchline sweep --label golden --vary style=terse --scorer is_polite --app agent:app
    """
    output = Output(as_json, as_csv).checked()
    _check_choice(runs, filters, limit, inputs)
    variants = VariantFlags(**variant_flags).variants(encoding, is_of_inputs=inputs is not None)
    runs_here, functions = connection.runs_here(app), dict[str, WorkflowFunction]()
    to_run = filters["definition"] if inputs is not None else None
    for text in (to_run, *(one.definition for one in variants)):
        if isinstance(text, str) and names_function(text):
            with redirect_stdout(sys.stderr):
                functions[text], its_app = load_function(text)
            app, runs_here = app or its_app, not connection.url

    handlers = quietly_loaded(app) if runs_here and not detach else None
    functions |= {one.name: one for one in workflows_of(handlers).values()} if handlers else {}

    def start(client: Client) -> Workflow:
        def find(text: str) -> Any:
            function = functions.get(text)
            return function.decorated if function else named_version(client, text, encoding)

        given: dict[str, Any] = {"variants": with_definitions(variants, find), "title": title}
        given |= {"scorers": scorers, "concurrency": concurrency, "max_cost": max_cost}
        if inputs is not None:
            return _sweep_inputs(client, inputs, encoding, limit, find(to_run or ""), given)
        return client.sweep(runs[:limit] or _picked(client, filters, limit), **given)

    subject, create = runs[0] if runs else None, inputs is not None
    if handlers:
        commands = NextCommands(connection.store, app)
        services, client = connection.open_store(subject, handlers, create=create)

        def begin(watcher: Watcher) -> Workflow:
            watcher.screen.say(_opening(client, sweep := start(client)))
            return sweep

        with client:
            follow_here(services, client, handlers, commands, begin, output)
    if not (connection.url or detach):
        raise click.UsageError(
            "Give --app to run it here, --url for a server, or --detach to leave it to a worker."
        )
    with connection.open(subject, create=create) as client:
        sweep = start(client)
        if not detach:
            click.echo(_opening(client, sweep), err=True)
            follow_on_server(client, sweep, output)
    if as_json:
        print_json(sweep)
    else:
        click.echo(sweep.id)


def _check_choice(
    runs: Sequence[str], filters: dict[str, Any], limit: int | None, inputs: str | None
) -> None:
    if inputs is not None:
        if runs or filters.keys() - {"definition"}:
            raise click.UsageError("Give either --inputs, or runs by id or by filter.")
        if not filters:
            raise click.UsageError("Say what to run, as in --definition agent:support.")
    elif runs and filters:
        raise click.UsageError("Pick the runs either by id or by filter, not both.")
    elif not (runs or filters or limit):
        raise click.UsageError("Pick the runs by id, by a filter such as --label, or --inputs.")


def _opening(client: Client, sweep: Workflow) -> str:
    results = client.sweep_results(sweep)
    names = shown(", ".join(one.name for one in results.variants), 200)
    return f"Sweeping {counted(results.runs, 'run')} as {sweep.id}: {names}"


def _picked(client: Client, filters: dict[str, Any], limit: int | None) -> list[str]:
    """The newest, oldest first. A child is left out, since its parent's sample runs it."""
    listed, found = client.workflows(**filters), list[str]()
    while (limit is None or len(found) < limit) and (some := [*islice(listed, _RUNS_A_QUERY)]):
        fields = (
            f'w{n}: workflow(id: "{one.id}") {{ id subjectId }}' for n, one in enumerate(some)
        )
        answers = client.graphql(f"{{ {' '.join(fields)} }}").values()
        found += [one["id"] for one in answers if one and not one["subjectId"]]
    if not found:
        raise click.ClickException("No run passes these filters. `branchline list` takes them too.")
    return found[:limit][::-1]


def _sweep_inputs(
    client: Client,
    file: str,
    encoding: str | None,
    limit: int | None,
    definition: Any,
    given: dict[str, Any],
) -> Workflow:
    name = "standard input" if file == "-" else click.format_filename(file)
    if callable(definition):
        document = workflow_of(definition, "--definition").document
    else:
        saved = client.definition(definition) if isinstance(definition, str) else definition
        document = saved.document
    # The first variant's input is merged over each line, so it may give what the lines lack.
    schema, supplied = document.get("inputSchema"), given["variants"][0].input or {}
    if isinstance(schema, dict) and "required" in schema:
        schema = schema | {"required": [key for key in schema["required"] if key not in supplied]}
    lines: list[Input] = []
    warn = Warnings(lambda message: click.echo(shown(message), err=True))
    with opened(file) as stream:
        try:
            lines += read_inputs(stream, encoding, schema, load_settings().limits, warn)
        except BranchlineError as error:
            error.field = f"{name}, {error.field}" if error.field else name
            raise
    if not lines:
        raise BadInput("The file has no inputs.", field=name)
    try:
        return client.sweep(inputs=[k.value for k in lines[:limit]], definition=definition, **given)
    except BranchlineError as error:
        if place := re.match(r"(?:input\.)?inputs\[(\d+)\]\.?(.*)", error.field or ""):
            line = f"line {lines[int(place[1])].line}"
            error.field = ", ".join(filter(None, (name, line, place[2])))
        raise
