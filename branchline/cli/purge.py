"""`branchline purge`."""

import os
import sys
from dataclasses import replace
from datetime import timedelta

import click
from click.core import ParameterSource

from branchline.application.deletion.retention import RetentionPolicy
from branchline.application.deletion.service import CANNOT_ERASE
from branchline.bootstrap import Services
from branchline.cli.durations import seconds_in
from branchline.cli.options import store_option
from branchline.cli.printing import counted, shown
from branchline.cli.progress import StreamReporter
from branchline.settings import MOST_DAYS, load_settings
from branchline.stores import open_store


@click.command("purge")
@click.option(
    "--older-than",
    metavar="AGE",
    help="Expire every user's ended workflows that have not changed for this long, as in 12h or "
    "30d.  [default: BRANCHLINE_RETENTION_DAYS]",
)
@click.option("--dry-run", is_flag=True, help="List what would expire, and change nothing.")
@store_option
def command(older_than: str | None, dry_run: bool, store: str) -> None:
    """Delete the workflows that have expired, and erase all that is deleted from the store.

    An engine does both in the background. This does them now. It is safe to interrupt, and servers
    can keep running.
    """
    is_default = (
        click.get_current_context().get_parameter_source("store") is ParameterSource.DEFAULT
    )
    # `delete` went to that server, so this would report success for some other store.
    if is_default and os.environ.get("BRANCHLINE_URL"):
        raise click.UsageError(
            "A purge opens a store, not the server at BRANCHLINE_URL. Give --store."
        )
    policy = load_settings().retention
    if older_than is not None:
        policy = replace(policy, own=_age(older_than))
    with (
        Services(open_store(store, create=False)) as services,
        StreamReporter(sys.stderr) as reporter,
    ):
        expired, eraser = _expire(services, policy, dry_run, reporter), services.store.eraser
        if dry_run:
            click.echo(f"Would expire {expired}.")
            if eraser is None:
                reporter.note(CANNOT_ERASE)
            return
        reporter.stage("Erasing")
        click.echo(f"Expired {expired}.")
        erased = services.deletion.purge(reporter)
    click.echo(f"Erased {counted(erased, 'entry', 'entries')} of the log.")
    if eraser and eraser.remains:
        click.echo(eraser.remains)


def _age(text: str) -> timedelta:
    if (seconds := seconds_in(text)) is None:
        problem = "write a whole number and one of the units s, m, h and d, as in 12h or 30d."
    elif seconds > timedelta(MOST_DAYS).total_seconds():
        problem = f"the most is {MOST_DAYS}d."
    else:
        return timedelta(seconds=seconds)
    raise click.BadParameter(problem, param_hint="--older-than")


def _expire(
    services: Services, policy: RetentionPolicy, dry_run: bool, reporter: StreamReporter
) -> str:
    workflows = events = 0
    if not dry_run:  # whose list would break up the bar
        reporter.stage("Expiring")
    for expired in services.deletion.retention.sweep(policy, dry_run=dry_run):
        for workflow, count in expired:
            workflows, events = workflows + 1, events + count
            if dry_run:
                title = shown(services.history.naming.heading(workflow).title or "", 60)
                click.echo(f"{workflow.id}  {shown(workflow.owner_id, 40)}  {title}".rstrip())
            else:
                reporter.advance(count)
    return f"{counted(workflows, 'workflow')} with {counted(events, 'event')}"
