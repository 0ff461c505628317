"""Reaching the history that a command works on: in a store, or through a server."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from branchline.application.execution.handlers import App
from branchline.application.storage.store import Slice
from branchline.cli.apps import load_app
from branchline.cli.options import store_option, user_option
from branchline.cli.printing import named, shown
from branchline.client import connect
from branchline.client.interface import Client
from branchline.client.values import Branch
from branchline.domain.conversations.facts import ConversationStarted
from branchline.domain.errors import BadInput
from branchline.domain.history.names import split_name
from branchline.domain.ids import IdKind, parse_id
from branchline.settings import DEFAULT_USER, load_settings

if TYPE_CHECKING:
    from branchline.bootstrap import Services

_MISSING = "query($id: ID!) { branch(id: $id) { missingHandlers } }"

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

    def open(
        self, subject: str | None = None, app: str | None = None, *, create: bool = False
    ) -> Client:
        """`subject` is the id or name that the command is about. A store may be given an `app`."""
        if not self.url:
            return self.open_store(subject, quietly_loaded(app) if app else None, create=create)[1]
        if click.get_current_context().get_parameter_source("user") is ParameterSource.COMMANDLINE:
            raise click.UsageError("A server takes the user from the token, not from --user.")
        if not self.url.lower().startswith(("http://", "https://")):
            raise click.BadParameter("start it with http:// or https://.", param_hint="--url")
        return connect(self.url, token=self.token)

    def open_to_delete(self, subject: str | None = None) -> Client:
        """It warns if the content will stay in the store. A server does not tell."""
        if self.url:
            return self.open(subject)
        from branchline.application.deletion.service import CANNOT_ERASE

        services, client = self.open_store(subject, None)
        if services.store.eraser is None:
            click.echo(CANNOT_ERASE, err=True)
        return client

    def open_store(
        self, subject: str | None, app: App | None, *, create: bool = False
    ) -> tuple["Services", Client]:
        """With an app, it has an engine for the branches that the client steers."""
        from branchline.bootstrap import Engine, Services
        from branchline.client.embedded import EmbeddedClient
        from branchline.stores import open_store

        settings = load_settings(user=self.user)
        services = Services(
            open_store(self.store, create=create),
            limits=settings.limits,
            cache_bytes=settings.cache_bytes,
            engine=Engine.from_settings(settings, app, only_own=True) if app else None,
        )
        owner = None
        if subject and not self.user:
            try:
                owner = owner_of(services, subject)
            except BaseException:
                services.close()
                raise
        return services, EmbeddedClient(services, owner or settings.user)

    def runs_here(self, app: str | None) -> bool:
        """Whether to load the app, given that a server has its own."""
        source = click.get_current_context().get_parameter_source
        if self.url and source("app") is ParameterSource.COMMANDLINE:
            raise click.UsageError("A server runs its own code. Give --store with --app.")
        return bool(app) and not self.url

    def warn_if_not_loaded(self, client: Client, branch: Branch) -> bool:
        """Only a server knows what is loaded."""
        missing = []
        if self.url and branch.definition_id:
            with suppress(BadInput):  # an older one cannot say
                missing = client.graphql(_MISSING, id=branch.id)["branch"]["missingHandlers"]
        if missing:
            names = shown(", ".join(missing), 300)
            click.echo(f"{named(branch)} waits for code that is not loaded: {names}.", err=True)
        return bool(missing)


def quietly_loaded(app: str | None) -> App:
    """What the user's code prints as it loads must not be mixed with a command's output."""
    with redirect_stdout(sys.stderr):
        return load_app(app)


def owner_of(services: "Services", subject: str) -> str | None:
    """Whoever can open the store can read all of it, so there is nothing to hide by asking who."""
    if parts := split_name(subject):  # a bare name is sought among one user's branches
        return owner_of(services, parts[0]) if parts[0] else None
    if subject.startswith(IdKind.CONVERSATION):
        first = Slice(parse_id(IdKind.CONVERSATION, subject, "id"), 1, 1)
        [facts] = services.journal.read([first])
        return next((k.owner_id for k in facts if isinstance(k, ConversationStarted)), DEFAULT_USER)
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
        command(connection=Connection(store, user, url, token), **own)

    return run
