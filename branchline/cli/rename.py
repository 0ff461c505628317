"""`branchline rename`."""

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown
from branchline.domain.history.names import split_name
from branchline.domain.ids import IdKind


@click.command("rename")
@click.argument("subject", metavar="BRANCH|WORKFLOW")
@click.argument("name", required=False)
@click.option("--off", is_flag=True, help="Take the name or the title off.")
@json_option
@connected
def command(
    connection: Connection, subject: str, name: str | None, off: bool, as_json: bool
) -> None:
    """Name a branch, or retitle a workflow.

    Every command takes a branch's name in place of its id. If several workflows have a branch of
    that name, write WORKFLOW_ID/NAME.
    """
    # An empty NAME is more likely an unset variable than a wish.
    if name == "" or off == (name is not None):
        raise click.UsageError("Give either a NAME that is not empty, or --off.")
    with connection.open(subject) as client:
        if subject.startswith(IdKind.WORKFLOW) and not split_name(subject):
            workflow = client.update_workflow(subject, title=name or "")
            changed: object = workflow
            line = f"{workflow.id} " + (f"is titled '{name}'." if name else "has no title.")
        else:
            changed = branch = client.rename_branch(subject, name)
            line = f"{branch.id} " + (f"is named '{branch.name}'." if name else "has no name.")
    if as_json:
        print_json(changed)
    else:
        click.echo(shown(line))
