"""Liveness and readiness. They need no token and tell nothing of the data."""

import asyncio

from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.routing import Route

from branchline.application.journal import Journal
from branchline.domain.errors import BranchlineError

_PATIENCE_SECONDS = 3


def health_routes(journal: Journal) -> list[Route]:
    async def live(_: Request) -> JSONResponse:
        return JSONResponse({"status": "ok"})

    async def ready(_: Request) -> JSONResponse:
        try:
            await asyncio.wait_for(asyncio.to_thread(journal.position), _PATIENCE_SECONDS)
        except (BranchlineError, TimeoutError):
            return JSONResponse({"status": "unavailable", "checks": {"store": "unavailable"}}, 503)
        return JSONResponse({"status": "ok", "checks": {"store": "ok"}})

    return [Route("/health", ready), Route("/health/live", live), Route("/health/ready", ready)]
