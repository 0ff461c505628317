"""`branchline label`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown


@click.command("label")
@click.argument("workflow")
@click.argument("labels", metavar="[LABEL]...", nargs=-1)
@click.option("--remove", multiple=True, metavar="LABEL", help="Take this one off. Repeatable.")
@json_option
@connected
def command(
    connection: Connection,
    workflow: str,
    labels: tuple[str, ...],
    remove: tuple[str, ...],
    as_json: bool,
) -> None:
    """Add labels to WORKFLOW, and print all that it has. `list --label` finds it by them."""
    with connection.open(workflow) as client:
        if labels or remove:
            found = client.update_workflow(workflow, add_labels=labels, remove_labels=remove)
        else:
            found = client.workflow(workflow)
    if as_json:
        print_json(found)
    else:
        for label in found.labels:
            click.echo(shown(label))
