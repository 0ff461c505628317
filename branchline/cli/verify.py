"""`branchline verify`."""

import sys

import click

from branchline.bootstrap import Services
from branchline.cli.options import store_option
from branchline.cli.printing import counted
from branchline.cli.progress import StreamReporter
from branchline.stores import open_store


@click.command("verify")
@store_option
def command(store: str) -> None:
    """Check that a store's log is whole, and that its checkpoints and lists agree with it.

    Prints each problem, and exits with 1 if there are any. Servers can keep running.
    """
    with (
        Services(open_store(store, create=False)) as services,
        StreamReporter(sys.stderr) as reporter,
    ):
        verified = verify(services, reporter)
    click.echo(f"No problems in {verified}.")


def verify(services: Services, reporter: StreamReporter) -> str:
    """Return what the store holds, in words. Print any problems, and fail."""
    verifying, in_log, in_views = services.verifying(reporter), 0, 0
    for problem in verifying.problems():
        click.echo(problem.text.encode("unicode_escape").decode())
        in_log, in_views = in_log + (not problem.in_views), in_views + problem.in_views
    if in_log or in_views:
        advice = (
            "The log is damaged: restore it from a backup."
            if in_log
            else "The log is whole: run `branchline rebuild`."
        )
        raise click.ClickException(f"Found {counted(in_log + in_views, 'problem')}. {advice}")
    return (
        f"{counted(verifying.workflows, 'workflow')}, "
        f"{counted(verifying.branches, 'branch', 'branches')} and "
        f"{counted(verifying.events, 'event')}"
    )
