"""Options that several commands share."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import click

from branchline.domain.history.execution_plan import Rerun
from branchline.settings import DEFAULT_STORE, DEFAULT_USER

F = TypeVar("F", bound=Callable[..., Any])

store_option = click.option(
    "--store",
    metavar="URL",
    envvar="BRANCHLINE_STORE",
    default=DEFAULT_STORE,
    show_default=True,
    show_envvar=True,
    help="memory://, sqlite:///file.db or postgresql://…",
)
user_option = click.option(
    "--user",
    metavar="NAME",
    envvar="BRANCHLINE_USER",
    show_envvar=True,
    help=f"Act as this user. By default, the owner of the id given, or else '{DEFAULT_USER}'.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="For a file in a legacy code page, such as cp1252."
)
definition_option = click.option(
    "--definition",
    metavar="FILE|NAME[@VERSION]|ID",
    help="Carry on under this definition. A file that has changed is saved as a new version.",
)
name_option = click.option("--name", help="Name the new branch. Commands take that for its id.")
paused_option = click.option("--paused", is_flag=True, help="Begin paused.")


def _dollars(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (dollars := math.inf if text.lower() == "none" else float(text.removeprefix("$"))) > 0:
            return dollars
    raise click.BadParameter("write an amount above 0, such as 2.50, or none.")


max_cost_option = click.option(
    "--max-cost",
    metavar="DOLLARS|none",
    callback=_dollars,
    help="A sweep starts no more once it has spent this much in all, and pauses.",
)


def rerun_option(usual: str) -> Callable[[F], F]:
    # No default is passed on, because a recorded workflow takes none.
    return click.option(
        "--rerun",
        type=click.Choice(Rerun, case_sensitive=False),
        help=f"What runs again after the cut.  [default: {usual}]",
    )
