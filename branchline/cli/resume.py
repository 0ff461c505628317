"""`branchline resume`."""

import click
from click.core import ParameterSource

from branchline.cli.apps import app_option
from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option, max_cost_option
from branchline.cli.printing import print_status
from branchline.cli.results import Output
from branchline.cli.running.watching import carry_on
from branchline.cli.sweeping.following import resume_here
from branchline.client.interface import Client
from branchline.client.values import Branch
from branchline.domain.history.events import Status


@click.command("resume")
@click.argument("subject", metavar="BRANCH")
@app_option
@click.option(
    "--retry",
    "retries",
    multiple=True,
    metavar="MODULE",
    help="First give this failed module or task fresh attempts. Repeatable.",
)
@click.option(
    "--detach", is_flag=True, help="Run nothing here: leave the branch to a server or a worker."
)
@max_cost_option
@json_option
@connected
def command(
    connection: Connection,
    subject: str,
    app: str | None,
    retries: tuple[str, ...],
    detach: bool,
    max_cost: float | None,
    as_json: bool,
) -> None:
    """Carry BRANCH on here, as `run` would: after Ctrl-C, a pause, a jump or a fork.

    A workflow's id stands for its current branch. Of one that has ended, this prints the outcome.
    A sweep is carried on as `sweep` would. --url implies --detach.
    """

    def release(client: Client, branch: Branch) -> None:
        for module in retries:
            client.retry(branch, module)
        if max_cost is not None or client.branch(branch.id).status is Status.PAUSED:
            client.resume(branch, max_cost=max_cost)

    if detach or click.get_current_context().get_parameter_source("url") is (
        ParameterSource.COMMANDLINE
    ):
        with connection.open(subject) as client:
            release(client, branch := client.branch(subject))
            print_status(client.branch(branch.id), as_json)
            connection.warn_if_not_loaded(client, branch)
    elif sweep_id := _sweep_id(connection, subject):
        if retries:
            raise click.UsageError("--retry is for a branch. Give it that of the failed sample.")
        resume_here(connection, sweep_id, app, max_cost, Output(as_json))
    else:
        carry_on(connection, subject, app, release, as_json, even_if_ended=bool(retries))


def _sweep_id(connection: Connection, subject: str) -> str | None:
    services, client = connection.open_store(subject, None)
    with client:
        [origin] = services.history.repository.origins([client.branch(subject).id])
    return origin.workflow_id if origin.is_sweep else None
