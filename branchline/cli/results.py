"""`branchline results`."""

import sys
from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

import click
import msgspec

from branchline.cli.bisect import conclude_if_bisect
from branchline.cli.connection import Connection, connected
from branchline.cli.options import json_option
from branchline.cli.printing import print_json, shown
from branchline.cli.sweeping.report import problem_lines, row_lines, summary_lines
from branchline.cli.sweeping.spreadsheet import csv_lines
from branchline.client.interface import Client
from branchline.client.sweep_values import SweepResults, SweepRow

_ROWS_SHOWN = 20
_PROBLEMS_SHOWN = 5

csv_option = click.option(
    "--csv", "as_csv", is_flag=True, help="Print a line for each sample, for a spreadsheet."
)


class Output(NamedTuple):
    as_json: bool = False
    as_csv: bool = False

    def checked(self) -> "Output":
        if self.as_json and self.as_csv:
            raise click.UsageError("Give either --json or --csv, not both.")
        return self


@click.command("results")
@click.argument("sweep")
@click.option(
    "--only",
    type=click.Choice(["better", "worse", "failed"], case_sensitive=False),
    help="Only the runs with a cell that is this.",
)
@click.option("--variant", metavar="NAME", help="With --only: in this variant.")
@click.option("--scorer", metavar="NAME", help="With --only better or worse: by this scorer.")
@click.option(
    "--limit",
    "-n",
    type=click.IntRange(0),
    help=f"At most this many runs.  [default: {_ROWS_SHOWN}, or all as JSON or CSV]",
)
@json_option
@csv_option
@connected
def command(
    connection: Connection,
    sweep: str,
    limit: int | None,
    as_json: bool,
    as_csv: bool,
    **narrowed: str | None,
) -> None:
    """Show how a sweep's variants did against the baseline, and then run by run.

    A sweep that is still going shows what it has so far.
    """
    output = Output(as_json, as_csv).checked()
    with connection.open(sweep) as client:
        conclude_if_bisect(client, sweep, as_json)
        print_results(client, sweep, output, limit, **narrowed)


def print_results(
    client: Client, sweep_id: str, output: Output, limit: int | None = None, **narrowed: Any
) -> SweepResults:
    results = client.sweep_results(sweep_id)
    if limit is None and not any(output):
        limit = _ROWS_SHOWN
    rows = client.sweep_rows(sweep_id, limit=limit, **narrowed)
    if output.as_json:
        print_json(msgspec.to_builtins(results) | {"rows": [*rows]})
    elif output.as_csv:
        _print_csv(csv_lines(results, rows))
    else:
        _print_tables(client, results, [*rows], limit, narrowed.get("only"))
    return results


def _print_tables(
    client: Client, results: SweepResults, rows: list[SweepRow], limit: int | None, only: str | None
) -> None:
    click.echo("\n".join(summary_lines(results)))
    if rows:
        click.echo("\n".join(["", *row_lines(results, rows)]))
    elif only and limit:
        click.echo(f"\nNo run has a cell that {'failed' if only == 'failed' else f'is {only}'}.")
    if rows and limit == len(rows) < results.runs:
        click.echo(f"These are the first {limit:,}. `branchline results` takes --limit and --only.")
    if only:
        problems = [*problem_lines(rows)]
    else:
        failed = client.sweep_rows(results.id, only="failed", limit=_PROBLEMS_SHOWN + 1)
        problems = [*islice(problem_lines(failed), _PROBLEMS_SHOWN + 1)]
        if len(problems) > _PROBLEMS_SHOWN:
            problems[-1] = "There are more. `branchline results` lists them with --only failed."
    if problems:
        click.echo("\n".join(["", *problems]))


def _print_csv(lines: Iterable[str]) -> None:
    if sys.stdout.isatty():
        for line in lines:
            click.echo(shown(line))
        return
    # Without the mark, Excel reads the file in a legacy code page.
    sys.stdout.buffer.write("\ufeff".encode())
    sys.stdout.buffer.writelines(f"{line}\r\n".encode() for line in lines)
