"""`branchline check`."""

import json
from collections.abc import Collection
from dataclasses import asdict

import click

from branchline.cli.apps import app_option, load_app
from branchline.cli.definition_files import encoding_option, read_definition_file
from branchline.cli.options import json_option
from branchline.cli.printing import counted, print_json, shown
from branchline.domain.errors import BadInput
from branchline.domain.execution.definition import InvalidDefinition, Problem, compile_definition
from branchline.domain.execution.definition.editor_schema import editor_schema
from branchline.domain.execution.graph import Graph
from branchline.domain.json_values import Json


@click.command("check")
@click.argument("files", metavar="FILE...", nargs=-1, type=click.Path(readable=False))
@app_option
@encoding_option
@json_option
@click.option("--schema", is_flag=True, help="Print the JSON Schema of definitions, for editors.")
def command(
    files: tuple[str, ...], app: str | None, encoding: str | None, as_json: bool, schema: bool
) -> None:
    """Check definitions, without a store or a server.

    Each FILE is YAML or JSON; - is standard input. Handlers' names are checked only with --app.
    The exit status is 1 if there is any problem.
    """
    if schema == bool(files):
        raise click.UsageError("Give either the files to check or --schema.")
    if schema:
        click.echo(json.dumps(editor_schema(), indent=2))
        return
    handlers = load_app(app).handlers if app else None
    outcomes = [(click.format_filename(file), _checked(file, encoding, handlers)) for file in files]
    if as_json:
        print_json([_report(file, outcome) for file, outcome in outcomes])
    else:
        for file, outcome in outcomes:
            _print(file, outcome)
    if not all(isinstance(outcome, Graph) for _, outcome in outcomes):
        raise SystemExit(1)


def _checked(
    file: str, encoding: str | None, handlers: Collection[str] | None
) -> Graph | list[Problem]:
    try:
        return compile_definition(read_definition_file(file, encoding), handlers=handlers)
    except InvalidDefinition as error:
        return error.problems
    except BadInput as error:
        return [Problem("", error.message)]


def _print(file: str, outcome: Graph | list[Problem]) -> None:
    if isinstance(outcome, Graph):
        click.echo(shown(f"{file}: ok, {counted(len(outcome.modules), 'module')}"))
        return
    for problem in outcome:
        place = file if problem.line is None else f"{file}:{problem.line}"
        click.echo(shown(": ".join(filter(None, (place, problem.path, problem.message)))))


def _report(file: str, outcome: Graph | list[Problem]) -> Json:
    if not isinstance(outcome, Graph):
        return {"file": file, "problems": [asdict(problem) for problem in outcome]}
    return {
        "file": file,
        "problems": [],
        "name": outcome.name,
        "modules": [
            {"name": module.name, "fingerprint": module.fingerprint}
            for module in outcome.modules.values()
        ],
        "edges": [
            {"source": edge.source, "target": edge.target, "dataFlow": edge.data_flow}
            for edge in outcome.edges
        ],
    }
