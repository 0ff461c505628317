"""`branchline run`."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from branchline.application.execution.handlers import App
from branchline.bootstrap import Services
from branchline.cli.apps import app_option, load_app
from branchline.cli.definition_files import encoding_option
from branchline.cli.options import json_option, store_option, user_option
from branchline.cli.printing import print_json
from branchline.cli.problems import checked_file, outcome_lines, outcome_report
from branchline.cli.running.attending import Attendant
from branchline.cli.running.outcome import conclude, resume_command
from branchline.cli.versions import saved_version
from branchline.client.embedded import EmbeddedClient
from branchline.domain.execution.graph import Graph
from branchline.domain.json_values import Json
from branchline.settings import load_settings


@click.command("run")
@click.argument("file", type=click.Path(readable=False))
@app_option
@click.option(
    "--input", metavar="JSON|@FILE", help="The run's input. @- is standard input.  [default: {}]"
)
@click.option("--title", help="The workflow's title.  [default: the definition's name]")
@encoding_option
@store_option
@user_option
@json_option
def command(
    file: str,
    app: str | None,
    input: str | None,
    title: str | None,
    encoding: str | None,
    store: str,
    user: str | None,
    as_json: bool,
) -> None:
    """Run the definition in FILE here, and print its result.

    Progress and questions go to standard error, and answers come from standard input, one a line.
    The run is kept in the store: after Ctrl-C, `branchline resume` carries it on.
    """
    if file == "-" and input == "@-":
        raise click.UsageError("Standard input can give the definition or the input, not both.")
    settings, value = load_settings(store=store, user=user), _input(input)
    with redirect_stdout(sys.stderr):
        handlers = load_app(app) if app else App()
    graph = checked_file(file, encoding, handlers.handlers)
    if not isinstance(graph, Graph):
        name = click.format_filename(file)
        if as_json:
            print_json(outcome_report(name, graph))
        click.echo("\n".join(outcome_lines(name, graph)), err=True)
        raise SystemExit(1)

    with Services.from_settings(settings, handlers, only_own=True) as services:
        client = EmbeddedClient(services, settings.user)
        attendant, definition = Attendant(services, client), saved_version(client, graph)
        with attendant.in_charge():
            workflow = client.start(title or graph.name, definition=definition, input=value)
            branch = client.branch(workflow.current_branch_id)
            attendant.screen.say(f"Running {graph.name} as {workflow.id}")
            attendant.attend(branch, told_until=0)
        conclude(client, branch, resume_command(branch, app, store), attendant.signal, as_json)


def _input(option: str | None) -> Json:
    if option is None:
        return {}
    try:
        if option == "@-":
            return json.loads(sys.stdin.buffer.read())
        return json.loads(Path(option[1:]).read_bytes() if option.startswith("@") else option)
    except OSError as error:
        problem = f"cannot read {click.format_filename(option[1:])}: {error.strerror}."
    except (ValueError, RecursionError) as error:
        problem = f"this is not valid JSON: {error}."
        if not option.startswith("@") and option.endswith(".json"):
            problem += " To name a file, put @ before it."
    raise click.BadParameter(problem, param_hint="--input")
