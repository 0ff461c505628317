"""`branchline import`."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import click

from branchline.application.access.caller import Caller
from branchline.application.transfer.dates import DateOrder
from branchline.application.transfer.importing import NOTHING_IMPORTED, Source
from branchline.application.transfer.ports import Imported
from branchline.bootstrap import Services
from branchline.cli.options import encoding_option, json_option, store_option, user_option
from branchline.cli.printing import counted, print_json, with_others
from branchline.cli.progress import StreamReporter
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.history.events import Status
from branchline.files.text import opened
from branchline.settings import load_settings


@click.command("import")
@click.argument("file", type=click.Path(allow_dash=True, readable=False))
@user_option
@store_option
@encoding_option
@click.option(
    "--date-order",
    type=click.Choice(DateOrder, case_sensitive=False),
    help="How to read dates such as 01/02/2024.",
)
@click.option(
    "--null",
    "nulls",
    multiple=True,
    metavar="TEXT",
    help="How CSV spells a missing value, instead of NULL and its like. Repeatable.",
)
@json_option
def command(
    file: str,
    user: str | None,
    store: str,
    encoding: str | None,
    date_order: DateOrder | None,
    nulls: tuple[str, ...],
    as_json: bool,
) -> None:
    """Import a flat event log or an export.

    FILE is JSON Lines, JSON or CSV, and may be gzipped; - is standard input. It is imported whole
    or not at all, and the ids of its workflows are printed.
    """
    settings = load_settings(user=user or None)
    # Unwinding, as for Ctrl-C, is what deletes the working copy.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        _reading(file) as stream,
        Services(store, limits=settings.limits, cache_bytes=settings.cache_bytes) as services,
        StreamReporter(sys.stderr) as reporter,
    ):
        source = Source(stream, _name_of(file), encoding, date_order, nulls)
        imported = services.importing.run(Caller(settings.user), source, reporter)
        if imported.unfinished:
            reporter.note(_carrying_on(imported))
        try:
            services.importing.make_checkpoints(imported, reporter)
        except (BranchlineError, KeyboardInterrupt):
            reporter.note("Indexing stopped early. The first read will finish it.")
    if as_json:
        print_json(imported.workflows)
    else:
        for workflow in imported.workflows:
            click.echo(workflow.workflow_id)
    click.echo(_summary(imported, settings.user), err=True)


@contextmanager
def _reading(file: str) -> Iterator[BinaryIO]:
    """An error in a line of the file is given the file's name."""
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(opened(file))
        except BadInput as error:
            raise BadInput(f"{error.message} {NOTHING_IMPORTED}") from None
        try:
            yield stream
        except BranchlineError as error:
            if file != "-" and (error.field or "").startswith("line "):
                error.field = f"{click.format_filename(file)}, {error.field}"
            raise


def _name_of(file: str) -> str | None:
    # A file's name need not be valid Unicode, and a title must be.
    return None if file == "-" else os.fsencode(Path(file).name).decode(errors="replace")


def _carrying_on(imported: Imported) -> str:
    statuses = list(imported.unfinished.values())
    count = counted(len(statuses), "unfinished executed branch", "unfinished executed branches")
    paused = statuses.count(Status.PAUSED)
    return (
        f"Warning: imported {count}, which will carry on under any engine on this store. "
        "That may call handlers."
    ) + (f" Paused until resumed: {paused:,}." if paused else "")


def _summary(imported: Imported, user: str) -> str:
    if not imported.changed:
        return "The store already holds everything in this file. Nothing was changed."
    held = imported.events - imported.new_events
    return (
        f"Imported {counted(len(imported.workflows), 'workflow')}, "
        f"{counted(len(imported.branch_ids), 'branch', 'branches')} and "
        f"{counted(imported.events, 'event')}{with_others(imported.others)} for {user}."
    ) + (f" The store already held {held:,} of the events." if held else "")
