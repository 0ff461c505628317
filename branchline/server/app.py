"""The ASGI application."""

import asyncio
import logging
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route, WebSocketRoute

from branchline.bootstrap import Services
from branchline.domain.errors import Unavailable
from branchline.schema.api import Api
from branchline.server import pages
from branchline.server.auth import Authenticator
from branchline.server.edge import Edge
from branchline.server.health import Check, health_routes
from branchline.server.http import GraphQLOverHttp
from branchline.server.metrics import Metrics
from branchline.server.origins import listed_origins
from branchline.server.provider_key_cache import ProviderKeys
from branchline.server.sockets import GraphQLOverSockets
from branchline.server.tracing import TRACE_HEADERS, Tracing
from branchline.settings import Settings

logger = logging.getLogger(__name__)

# Use cases block on the store, so they run on threads. Most of these are waiting at any time.
_THREADS = 32
_LISTS_SECONDS = 5
# A redirect from one to the other would need our public scheme and host, which a proxy hides.
_API_PATHS = ("/graphql", "/graphql/")


def create_app(services: Services, settings: Settings, *, owns_loop: bool = True) -> Starlette:
    metrics = Metrics(services)
    provider = ProviderKeys(settings.jwks_url) if settings.jwks_url else None
    edge = Edge(Api(services), Authenticator(settings, provider), metrics, settings)
    http, sockets = GraphQLOverHttp(edge), GraphQLOverSockets(edge)
    checks: dict[str, Check] = {"identity provider": provider.check} if provider else {}
    if (knowledge := services.memory.knowledge).is_remote:
        checks["knowledge"] = knowledge.check

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        if owns_loop:
            threads = ThreadPoolExecutor(_THREADS, "branchline")
            asyncio.get_running_loop().set_default_executor(threads)
        tasks = [asyncio.create_task(_keep_lists_fresh(services))]
        if provider:
            tasks.append(asyncio.create_task(provider.keep_fresh()))
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()

    return Starlette(
        routes=[
            *(Route(path, http.endpoint, methods=["GET", "POST"]) for path in _API_PATHS),
            *(WebSocketRoute(path, sockets.endpoint) for path in _API_PATHS),
            *health_routes(services.journal, checks, services.stopped),
            Route("/metrics", metrics.endpoint),
            *pages.routes(),
        ],
        middleware=[
            Middleware(Tracing, metrics, services.spans),
            Middleware(
                CORSMiddleware,
                allow_origins=listed_origins(settings.cors_origins),
                allow_methods=["GET", "POST"],
                allow_headers=["*"],
                expose_headers=TRACE_HEADERS,
            ),
        ],
        lifespan=lifespan,
    )


async def _keep_lists_fresh(services: Services) -> None:
    """A list's reader catches the view up itself. This only keeps that from being a long wait."""
    while True:
        try:
            target = await asyncio.to_thread(services.journal.position)
            for view in services.projections:
                while await asyncio.to_thread(view.step, target):
                    pass
        except Unavailable:
            pass
        except Exception:
            logger.exception("updating the lists failed")
        await asyncio.sleep(_LISTS_SECONDS)
