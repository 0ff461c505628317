"""`branchline export`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import click

from branchline.bootstrap import Services
from branchline.cli.atomic_write import atomic_write
from branchline.cli.options import store_option, user_option
from branchline.cli.printing import counted, shown, with_others
from branchline.cli.progress import StreamReporter
from branchline.settings import DEFAULT_USER
from branchline.stores import open_store


@click.command("export")
@click.argument("workflow_ids", metavar="WORKFLOW_ID...", nargs=-1)
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Export all of one user's data: workflows, definitions, catalog, chats and memory.",
)
@click.option(
    "-o",
    "--output",
    metavar="FILE",
    type=click.Path(dir_okay=False, allow_dash=True, readable=False),
    default="-",
    help="Write this file, whole or not at all, instead of standard output.",
)
@user_option
@store_option
def command(
    workflow_ids: tuple[str, ...], everything: bool, output: str, user: str | None, store: str
) -> None:
    """Export workflows with all their branches, children, definitions and tools.

    `branchline import` restores them exactly, on any store.
    """
    if everything and workflow_ids:
        raise click.UsageError("Give the ids of workflows, or --all, but not both.")
    if not (everything or workflow_ids):
        raise click.UsageError("Missing argument 'WORKFLOW_ID...'. Or give --all.")
    # Unwinding, as for Ctrl-C, is what deletes a half-written file.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        Services(open_store(store, create=False)) as services,
        StreamReporter(sys.stderr) as reporter,
    ):
        if everything:
            scope = services.exporting.scope_of_user(user or DEFAULT_USER)
        else:
            scope = services.exporting.scope(workflow_ids, user or None)
        for workflow_id, reason in scope.brought_along.items():
            reporter.note(f"Including {workflow_id}, {reason}.")
        with _standard_output() if output == "-" else atomic_write(Path(output)) as file:
            services.exporting.write(scope, file, reporter)
        for warning in scope.warnings:
            reporter.note(warning)
    whose = f" for {shown(scope.user_id)}" if scope.user_id else ""
    click.echo(
        f"Exported {counted(len(scope.branches), 'workflow')}, "
        f"{counted(scope.branch_count, 'branch', 'branches')} and "
        f"{counted(scope.events, 'event')}{with_others(scope.others)}{whose}.",
        err=True,
    )


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise  # click ends quietly, as `| head` expects
    except OSError as error:
        raise click.ClickException(f"Cannot write the export: {error.strerror}.") from None
