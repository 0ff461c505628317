from datetime import UTC, datetime, timedelta
from itertools import islice

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.durations import seconds_in
from branchline.cli.json_arguments import assignment
from branchline.cli.options import json_option
from branchline.cli.printing import duration, money, print_json, shown, titled
from branchline.client.values import TextMatch, Workflow
from branchline.domain.history.events import Status
from branchline.domain.history.workflow import WorkflowSort
from branchline.settings import DEFAULT_USER

_SORTS = {one.lower().removesuffix("_at"): one for one in WorkflowSort}


def _moment(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    if text is None:
        return None
    try:
        if (seconds := seconds_in(text)) is not None:
            return datetime.now(UTC) - timedelta(seconds=seconds)
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError):
        raise click.BadParameter(
            "write how long ago, as in 15m, 8h or 30d, or a time such as 2026-03-01T09:00."
        ) from None


@click.command("list")
@click.option("--status", type=click.Choice(Status, case_sensitive=False), help="Only these.")
@click.option("--search", metavar="TEXT", help="Only those with this in the title.")
@click.option(
    "--text", metavar="WORDS", help="Only those in which all these were said or returned."
)
@click.option("--label", help="Only those with this label.")
@click.option("--definition", metavar="NAME|ID", help="Only the runs of this definition.")
@click.option(
    "--metadata",
    multiple=True,
    metavar="KEY=VALUE",
    help="Only those whose metadata has this, as JSON or else plain text. Repeatable.",
)
@click.option("--since", metavar="TIME", callback=_moment, help="Started after 8h, or 2026-03-01.")
@click.option("--until", metavar="TIME", callback=_moment, help="Started before this.")
@click.option("--sort", type=click.Choice(list(_SORTS)), help="By this, highest or latest first.")
@click.option("--ascending", is_flag=True, help="Lowest or earliest first.")
@click.option("--limit", "-n", type=click.IntRange(1), help="At most this many.")
@json_option
@connected
def command(
    connection: Connection,
    status: Status | None,
    search: str | None,
    text: str | None,
    label: str | None,
    definition: str | None,
    metadata: tuple[str, ...],
    since: datetime | None,
    until: datetime | None,
    sort: str | None,
    ascending: bool,
    limit: int | None,
    as_json: bool,
) -> None:
    """List a user's workflows, newest first, with what each has spent on all its branches."""
    with connection.open() as client:
        listed = client.workflows(
            status=status,
            search=search,
            label=label,
            text=text,
            definition=definition,
            metadata=dict(assignment(one, "--metadata") for one in metadata) or None,
            created_after=since,
            created_before=until,
            sort_by=_SORTS[sort] if sort else None,
            ascending=ascending,
            cost=True,
        )
        workflows = islice(listed, limit)
        if as_json:
            print_json(list(workflows))
            return
        found = False
        for one in workflows:
            found = True
            updated = f"{one.updated_at.astimezone():%Y-%m-%d %H:%M}"
            click.echo(
                f"{one.id}  {one.status:<14}  {updated}  {_measures(one)}{titled(one)}".strip()
            )
            for match in one.matches:
                click.echo(_line_of(match))
    if not found:
        user = shown(connection.user or DEFAULT_USER)
        whose = "" if connection.url else f" for user '{user}'. --user lists another's"
        click.echo(f"No workflows found{whose}.", err=True)


def _line_of(match: TextMatch) -> str:
    place = "input" if match.sequence is None else f"{match.sequence} {match.module_name or ''}"
    return f"  {match.branch_id}  {shown(place.strip(), 40)}: {shown(match.excerpt)}"


def _measures(workflow: Workflow) -> str:
    if (cost := workflow.cost) is None or workflow.duration_ms is None:  # an older server
        return ""
    price = money(cost.spent, cost.spent_at_least) if cost.model_calls else "-"
    return f"{duration(workflow.duration_ms / 1000):>11}  {price:>17}  "
