"""The Python client: one interface, over a server or directly over a store."""

import os

from branchline.application.execution.handlers import App
from branchline.client.interface import Client
from branchline.domain.errors import BadInput


def connect(
    url: str, *, token: str | None = None, user: str | None = None, app: App | None = None
) -> Client:
    """Open a client.

        connect("http://127.0.0.1:8000", token=token)   # a server
        connect("sqlite:///runs.db")                    # a store, in this process
        connect("sqlite:///runs.db", app=app)           # the same, running workflows too

    `token` is for a server and defaults to BRANCHLINE_TOKEN. `user` is for a store and defaults to
    BRANCHLINE_USER, or else "local", whom the link that `branchline serve` prints signs in.
    """
    # Each half is imported only when used: neither needs the other's libraries.
    if url.lower().startswith(("http://", "https://")):
        from branchline.client.remote import RemoteClient

        if user is not None:
            raise BadInput("A server takes the user from the token.", field="user")
        if app is not None:
            raise BadInput("A server runs its own handlers: give it --app.", field="app")
        return RemoteClient(url, token or os.environ.get("BRANCHLINE_TOKEN"))

    from branchline.client.embedded import EmbeddedClient

    if token is not None:
        raise BadInput("A store takes no token. Give a user, or a server's URL.", field="token")
    return EmbeddedClient.open(url, user, app)
