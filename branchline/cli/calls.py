"""`branchline calls`: a branch's timeline, one line for each row."""

from collections.abc import Iterator

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import counted, print_json, shown
from branchline.client.interface import Client
from branchline.domain.json_values import Json

_ROWS_A_READ = 200
_ROWS = """query($id: ID!, $at: Int!, $offset: Int!, $first: Int!) {
  branch(id: $id) { timeline(atSequence: $at) { totalCount hasTimes
    rows(offset: $offset, first: $first) {
      sequence name stepId kind depth status fate cause attempts durationMs
      label arguments result summary looksFailed childWorkflowId
    }
  } }
}"""


@click.command("calls")
@click.argument("branch")
@click.option("--at", type=int, metavar="SEQUENCE", help="After this many events, not all.")
@json_option
@connected
def command(connection: Connection, branch: str, at: int | None, as_json: bool) -> None:
    """List the calls of BRANCH, with their arguments and results in brief."""
    with connection.open(branch) as client:
        found = client.branch(branch)
        last = found.head_sequence if at is None else at
        pages = _pages(client, found.id, last)
        if as_json:
            print_json([row for page in pages for row in page["rows"]])
            return
        for page in pages:
            if not page["totalCount"]:
                click.echo("No call has been made yet.")
            for row in page["rows"]:
                click.echo(f"{row['sequence']:>{len(str(last))}} {_line(row, page['hasTimes'])}")


def _pages(client: Client, branch_id: str, at: int) -> Iterator[Json]:
    offset, total = 0, 1
    while offset < total:
        data = client.graphql(_ROWS, id=branch_id, at=at, offset=offset, first=_ROWS_A_READ)
        yield (page := data["branch"]["timeline"])
        offset, total = offset + _ROWS_A_READ, page["totalCount"]


def _line(row: Json, has_times: bool) -> str:
    has_failed, is_spared = row["status"] == "FAILED", row["fate"] in ("REUSED", "INJECTED")
    words = [row["status"], row["cause"] or row["fate"]]
    notes = [
        one.lower().replace("_", " ") for one in words if one not in (None, "COMPLETED", "RERUN")
    ]
    if row["attempts"] > 1:
        notes.append(counted(row["attempts"], "attempt"))
    if has_times and row["durationMs"] is not None and not is_spared:
        notes.append(f"{row['durationMs'] / 1000:,.2f} s")
    mark, colour = ("x", "red") if has_failed else ("!", "yellow")
    sign = click.style(mark, fg=colour, bold=True) if has_failed or row["looksFailed"] else " "
    step = f"{shown(row['stepId'], 60)}/" if row["stepId"] else ""
    aside = click.style(f"  [{', '.join(notes)}]", dim=True) if notes else ""
    return f"{sign} {'  ' * min(row['depth'], 20)}{step}{shown(row['summary'], 200)}{aside}"
