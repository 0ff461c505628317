"""Options that several commands share."""

import click

from branchline.settings import DEFAULT_STORE, DEFAULT_USER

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
