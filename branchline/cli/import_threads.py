"""`branchline import-threads`."""

import sys
from contextlib import closing

import click

from branchline.cli.connection import Connection, connected
from branchline.cli.printing import counted, shown
from branchline.cli.progress import StreamReporter
from branchline.client import connect
from branchline.domain.errors import (
    BadInput,
    BranchlineError,
    Conflict,
    LimitExceeded,
    NotFound,
    RuleViolation,
    quoted,
)


@click.command("import-threads")
@click.argument("source")
@click.option("--thread", "wanted", multiple=True, metavar="ID", help="Only this one. Repeatable.")
@connected
def command(connection: Connection, source: str, wanted: tuple[str, ...]) -> None:
    """Import LangGraph threads from a SqliteSaver's file or a PostgresSaver's URL.

    SOURCE is only read. Run it again to finish an import that was cut short, or to add what is new.
    """
    try:
        from branchline.integrations.langgraph.importing import import_thread
        from branchline.integrations.langgraph.sources import open_source
    except ImportError as error:
        raise click.ClickException(str(error)) from None

    added = changed = failed = 0
    with open_source(source) as saver, StreamReporter(sys.stderr, unit="checkpoints") as reporter:
        sizes = saver.threads()
        for missing in (one for one in wanted if one not in sizes):
            raise NotFound(f"The source has no thread {quoted(missing)}.", field="--thread")
        sizes = {one: sizes[one] for one in wanted or sizes}
        url, store, user = connection.url, connection.store, connection.user
        with connection.open() if url else connect(store, user=user) as client:
            reporter.stage("Importing", sum(sizes.values()))
            for thread_id in sizes:
                try:
                    with closing(saver.checkpoints(thread_id)) as checkpoints:
                        new = import_thread(client, thread_id, checkpoints, reporter.advance)
                except BranchlineError as error:
                    if not isinstance(error, BadInput | Conflict | LimitExceeded | RuleViolation):
                        raise
                    reporter.note(shown(f"Thread {quoted(thread_id)} failed. {error}"))
                    failed += 1
                else:
                    added, changed = added + new, changed + bool(new)
    held = len(sizes) - changed - failed
    summary = f"Imported {counted(added, 'checkpoint')} of {counted(changed, 'thread')}."
    summary += f" The store already held {counted(held, 'thread')}." if held else ""
    click.echo(summary, err=True)
    if failed:
        raise click.ClickException(f"{counted(failed, 'thread')} could not be imported.")
