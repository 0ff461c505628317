import click

from branchline.cli.connection import Connection, connected
from branchline.cli.definition_files import named_version
from branchline.cli.json_arguments import (
    inject_option,
    injected_events,
    input_option,
    json_argument,
    reason_option,
    set_option,
)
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


@click.command("fork")
@click.argument("branch")
@click.option("--at", type=int, metavar="SEQUENCE", help="Keep this many events, not all.")
@click.option("--at-event", metavar="ID", help="Keep the events up to this one.")
@input_option
@set_option
@inject_option
@reason_option
@name_option
@click.option("--metadata", metavar="JSON|@FILE", help="Anything to keep with the branch.")
@click.option("--make-current", is_flag=True, help="Switch the workflow to the new branch.")
@click.option("--as-new-workflow", is_flag=True, help="Put it in a workflow of its own.")
@rerun_option("all")
@definition_option
@paused_option
@encoding_option
@json_option
@connected
def command(
    connection: Connection,
    branch: str,
    at: int | None,
    at_event: str | None,
    input: str | None,
    assignments: tuple[str, ...],
    inject: tuple[str, ...],
    reason: str | None,
    name: str | None,
    metadata: str | None,
    make_current: bool,
    as_new_workflow: bool,
    rerun: Rerun | None,
    definition: str | None,
    paused: bool,
    encoding: str | None,
    as_json: bool,
) -> None:
    """Make a branch from BRANCH and print its id. A workflow's id stands for its current branch."""
    events = injected_events(assignments, inject, encoding)
    with connection.open(branch) as client:
        fork = client.fork(
            branch,
            at_sequence=at,
            at_event_id=at_event,
            inject=events,
            reason=reason,
            name=name,
            metadata=None if metadata is None else json_argument(metadata, "--metadata", encoding),
            make_current=make_current,
            as_new_workflow=as_new_workflow,
            rerun=rerun,
            definition=named_version(client, definition, encoding),
            paused=paused,
            input=None if input is None else json_argument(input, "--input", encoding),
        )
        connection.warn_if_not_loaded(client, fork)
    print_new_branch(fork, as_json, has_engine=bool(connection.url))
