from itertools import islice

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown, titled
from branchline.domain.history.events import Status
from branchline.settings import DEFAULT_USER


@click.command("list")
@click.option("--status", type=click.Choice(Status, case_sensitive=False), help="Only these.")
@click.option("--search", metavar="TEXT", help="Only those with this in the title.")
@click.option("--label", help="Only those with this label.")
@click.option("--limit", "-n", type=click.IntRange(1), help="At most this many.")
@json_option
@connected
def command(
    connection: Connection,
    status: Status | None,
    search: str | None,
    label: str | None,
    limit: int | None,
    as_json: bool,
) -> None:
    """List a user's workflows, newest first."""
    with connection.open() as client:
        workflows = islice(client.workflows(status=status, search=search, label=label), limit)
        if as_json:
            print_json(list(workflows))
            return
        found = False
        for one in workflows:
            found = True
            updated = f"{one.updated_at.astimezone():%Y-%m-%d %H:%M}"
            click.echo(f"{one.id}  {one.status:<14}  {updated}  {titled(one)}".strip())
    if not found:
        user = shown(connection.user or DEFAULT_USER)
        whose = "" if connection.url else f" for user '{user}'. --user lists another's"
        click.echo(f"No workflows found{whose}.", err=True)
