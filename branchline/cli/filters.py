"""The options that pick workflows, for `list` and `sweep`."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import wraps
from typing import Any

import click

from branchline.cli.durations import seconds_in
from branchline.cli.json_arguments import assignment
from branchline.domain.history.events import Status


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


def filtered(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options, and pass on those given as `filters`, named as `workflows` takes them."""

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
    @click.option(
        "--since", metavar="TIME", callback=_moment, help="Started after 8h, or 2026-03-01."
    )
    @click.option("--until", metavar="TIME", callback=_moment, help="Started before this.")
    @wraps(command)
    def run(**own: Any) -> None:
        given = {key: own.pop(key) for key in ("status", "search", "text", "label", "definition")}
        given |= {
            "metadata": dict(assignment(one, "--metadata") for one in own.pop("metadata")) or None,
            "created_after": own.pop("since"),
            "created_before": own.pop("until"),
        }
        command(filters={key: value for key, value in given.items() if value is not None}, **own)

    return run
