"""Reaching the history that a command works on: in a store, or through a server."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from branchline.cli.options import store_option, user_option
from branchline.client import connect
from branchline.client.interface import Client
from branchline.domain.ids import IdKind, parse_id
from branchline.settings import DEFAULT_USER, load_settings

if TYPE_CHECKING:
    from branchline.bootstrap import Services

_url_option = click.option(
    "--url",
    envvar="BRANCHLINE_URL",
    show_envvar=True,
    help="Go through this server instead of opening a store.",
)
_token_option = click.option(
    "--token", envvar="BRANCHLINE_TOKEN", show_envvar=True, help="The bearer token for --url."
)


@dataclass(frozen=True)
class Connection:
    store: str
    user: str | None
    url: str | None
    token: str | None

    def open(self, subject: str | None = None) -> Client:
        """`subject` is the id that the command is about, if any."""
        if self.url:
            if not self.url.lower().startswith(("http://", "https://")):
                raise click.BadParameter("start it with http:// or https://.", param_hint="--url")
            return connect(self.url, token=self.token)

        from branchline.bootstrap import Services
        from branchline.client.embedded import EmbeddedClient
        from branchline.stores import open_store

        settings = load_settings(user=self.user)
        services = Services(open_store(self.store, create=False), limits=settings.limits)
        owner = None
        if subject and not self.user:
            try:
                owner = owner_of(services, subject)
            except BaseException:
                services.close()
                raise
        return EmbeddedClient(services, owner or settings.user)


def owner_of(services: "Services", subject: str) -> str:
    """Whoever can open the store can read all of it, so there is nothing to hide by asking who."""
    kind = IdKind.BRANCH if subject.startswith(IdKind.BRANCH) else IdKind.WORKFLOW
    return services.history.repository.owner_of(parse_id(kind, subject, "id")) or DEFAULT_USER


def connected(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say where history is, and pass them on as `connection`."""

    @store_option
    @user_option
    @_url_option
    @_token_option
    @wraps(command)
    def run(store: str, user: str | None, url: str | None, token: str | None, **own: Any) -> None:
        source = click.get_current_context().get_parameter_source
        if source("store") is ParameterSource.COMMANDLINE:
            if source("url") is ParameterSource.COMMANDLINE:
                raise click.UsageError("Give either --store or --url, not both.")
            url = None
        if url and source("user") is ParameterSource.COMMANDLINE:
            raise click.UsageError("A server takes the user from the token, not from --user.")
        command(connection=Connection(store, user, url, token), **own)

    return run
