from itertools import islice

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown, titled
from branchline.client.values import TextMatch
from branchline.domain.history.events import Status
from branchline.settings import DEFAULT_USER


@click.command("list")
@click.option("--status", type=click.Choice(Status, case_sensitive=False), help="Only these.")
@click.option("--search", metavar="TEXT", help="Only those with this in the title.")
@click.option(
    "--text", metavar="WORDS", help="Only those in which all these were said or returned."
)
@click.option("--label", help="Only those with this label.")
@click.option("--limit", "-n", type=click.IntRange(1), help="At most this many.")
@json_option
@connected
def command(
    connection: Connection,
    status: Status | None,
    search: str | None,
    text: str | None,
    label: str | None,
    limit: int | None,
    as_json: bool,
) -> None:
    """List a user's workflows, newest first."""
    with connection.open() as client:
        workflows = islice(
            client.workflows(status=status, search=search, label=label, text=text), limit
        )
        if as_json:
            print_json(list(workflows))
            return
        found = False
        for one in workflows:
            found = True
            updated = f"{one.updated_at.astimezone():%Y-%m-%d %H:%M}"
            click.echo(f"{one.id}  {one.status:<14}  {updated}  {titled(one)}".strip())
            for match in one.matches:
                click.echo(_line_of(match))
    if not found:
        user = shown(connection.user or DEFAULT_USER)
        whose = "" if connection.url else f" for user '{user}'. --user lists another's"
        click.echo(f"No workflows found{whose}.", err=True)


def _line_of(match: TextMatch) -> str:
    place = "input" if match.sequence is None else f"{match.sequence} {match.module_name or ''}"
    return f"  {match.branch_id}  {shown(place.strip(), 40)}: {shown(match.excerpt)}"
