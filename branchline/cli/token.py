import click

from branchline.application.access.caller import Scope
from branchline.cli.durations import seconds_in
from branchline.domain.json_values import checked_text
from branchline.settings import load_settings


@click.command("token")
@click.option("--user", required=True, metavar="NAME", help="Whom it signs in.")
@click.option(
    "--scope",
    "scopes",
    multiple=True,
    default=["read write"],
    show_default=True,
    help="Any of read, write and admin.",
)
@click.option(
    "--ttl", default="24h", show_default=True, help="Its life, as in 90s, 15m, 8h or 30d."
)
def command(user: str, scopes: tuple[str, ...], ttl: str) -> None:
    """Print a bearer token, signed with the server's secret."""
    from branchline.server.keys import issue_token

    if not checked_text(user, "user"):
        raise click.BadParameter("a name cannot be empty.", param_hint="--user")
    names = " ".join(scopes).replace(",", " ").split()
    if not names or not set(names) <= set(Scope):
        raise click.BadParameter(f"choose from {', '.join(Scope)}.", param_hint="--scope")
    if not (life := seconds_in(ttl) or seconds_in(f"{ttl}s")):
        raise click.BadParameter("write a duration such as 90s or 30d.", param_hint="--ttl")
    click.echo(issue_token(load_settings(), user, names, life))
