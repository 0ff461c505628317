import click

from branchline.cli.connection import Connection, connected
from branchline.cli.injection import inject_option, injected_events, reason_option, set_option
from branchline.cli.options import json_option
from branchline.cli.printing import print_new_branch


@click.command("jump")
@click.argument("workflow")
@click.argument("module")
@click.option("--step", help="The module's step, if its name occurs in several.")
@set_option
@inject_option
@reason_option
@json_option
@connected
def command(
    connection: Connection,
    workflow: str,
    module: str,
    step: str | None,
    assignments: tuple[str, ...],
    inject: tuple[str, ...],
    reason: str | None,
    as_json: bool,
) -> None:
    """Take WORKFLOW back to just before MODULE, on a new branch. Prints that branch's id."""
    events = injected_events(assignments, inject)
    with connection.open(workflow) as client:
        branch = client.jump(workflow, module, step_id=step, inject=events, reason=reason)
    print_new_branch(branch, as_json)
