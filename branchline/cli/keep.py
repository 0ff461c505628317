"""`branchline keep`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json


@click.command("keep")
@click.argument("workflow")
@click.option("--off", is_flag=True, help="Take the mark off, so that it can expire again.")
@json_option
@connected
def command(connection: Connection, workflow: str, off: bool, as_json: bool) -> None:
    """Mark WORKFLOW so that it never expires. It can still be deleted."""
    with connection.open(workflow) as client:
        marked = client.keep_workflow(workflow, not off)
    if as_json:
        print_json(marked)
    else:
        click.echo(f"{marked.id} {'is kept' if marked.kept else 'can expire'}.")
