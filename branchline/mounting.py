"""Serving Branchline from inside another Starlette application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING, Any

from branchline.application.execution.handlers import App
from branchline.client import Connecting
from branchline.client.backend import Backend, Pending
from branchline.client.interface import AsyncClient
from branchline.client.waiting import Suspending
from branchline.domain.errors import BadInput

if TYPE_CHECKING:
    from starlette.applications import Starlette
    from starlette.types import ASGIApp, Receive, Scope, Send

_NOT_RUNNING = (
    "Branchline starts and stops with its host application's lifespan, which is not running."
)


def mount(
    host: "Starlette", path: str, store: str, *, app: App | None = None, user: str | None = None
) -> AsyncClient:
    """Serve the debugger and the API under a path of a Starlette or FastAPI application.

        client = branchline.mount(host, "/branchline", "sqlite:///runs.db", app=app)

    Branchline starts after the host's own lifespan has, and stops before it does. Meanwhile the
    app's async handlers run on the host's loop, and the returned client acts as `user`.
    """
    from starlette.responses import PlainTextResponse

    from branchline.server.prefixes import into_folder

    if not path.startswith("/"):
        raise BadInput("Start the path with a slash: /branchline.", field="path")
    stopped = Pending()
    stopped.opened.set_result(_NOT_RUNNING)
    client, hosts_lifespan = AsyncClient(stopped), host.router.lifespan_context
    served: list[Starlette] = []

    def open_backend(loop: asyncio.AbstractEventLoop) -> Backend:
        from branchline.client.embedded import EmbeddedBackend, open_services
        from branchline.server.app import create_app

        services, settings = open_services(store, user, app, loop)
        try:
            served[:] = [create_app(services, settings, owns_loop=False)]
        except BaseException:
            services.close()
            raise
        backend = EmbeddedBackend(services, settings.user, Suspending())
        backend.loop = lambda: loop  # all of the services' subscriptions must share one
        return backend

    @asynccontextmanager
    async def connected() -> AsyncIterator[None]:
        """Handlers may use the client, and they run during both the opening and the closing."""
        client._backend = pending = Pending()
        try:
            async with Connecting(open_backend) as opened:
                client._backend = opened._backend
                pending.opened.set_result(opened._backend)
                yield
        finally:
            client._backend = stopped
            if not pending.opened.done():
                pending.opened.set_result(_NOT_RUNNING)

    @asynccontextmanager
    async def lifespan(application: Any) -> AsyncIterator[Any]:
        async with hosts_lifespan(application) as state, connected():
            try:
                async with served[0].router.lifespan_context(served[0]):
                    yield state
            finally:
                served.clear()

    async def serve(scope: "Scope", receive: "Receive", send: "Send") -> None:
        answer: ASGIApp = served[0] if served else PlainTextResponse(_NOT_RUNNING, 503)
        if not scope["path"].startswith(scope["root_path"]):
            # FastAPI's `root_path` names a prefix that the proxy has stripped from the path.
            scope = {**scope, "path": scope.get("app_root_path", "") + scope["path"]}
        await answer(scope, receive, send)

    host.router.lifespan_context = lifespan
    host.mount(path, serve)
    if bare := path.rstrip("/"):
        host.router.add_route(bare, into_folder, include_in_schema=False)
    return client
