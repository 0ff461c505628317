from itertools import islice
from typing import Any

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.filters import filtered
from branchline.cli.options import json_option
from branchline.cli.printing import duration, money, print_json, shown, titled
from branchline.client.values import TextMatch, Workflow
from branchline.domain.history.workflow import WorkflowSort
from branchline.settings import DEFAULT_USER

_SORTS = {one.lower().removesuffix("_at"): one for one in WorkflowSort}


@click.command("list")
@filtered
@click.option("--sort", type=click.Choice(list(_SORTS)), help="By this, highest or latest first.")
@click.option("--ascending", is_flag=True, help="Lowest or earliest first.")
@click.option("--limit", "-n", type=click.IntRange(1), help="At most this many.")
@json_option
@connected
def command(
    connection: Connection,
    filters: dict[str, Any],
    sort: str | None,
    ascending: bool,
    limit: int | None,
    as_json: bool,
) -> None:
    """List a user's workflows, newest first, with what each has spent on all its branches."""
    with connection.open() as client:
        listed = client.workflows(
            **filters,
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
