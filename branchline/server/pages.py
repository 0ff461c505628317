"""The browser pages, which the package's build bundles from debugger/ into static/."""

from pathlib import Path

from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from branchline.server.prefixes import way_to_root

BUNDLE = Path(__file__).parent / "static"

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "worker-src 'self'",
    "connect-src 'self'",
    "img-src 'self' data:",
    "font-src 'self' data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_NOT_BUILT = (
    "This page is missing from this copy of Branchline: it is bundled when the package is "
    "installed. In the checkout, run `make run` or `pip install -e .`.\n"
    "The API works without it: send POST requests to /graphql.\n"
)
_DEBUGGER_PATHS = (
    "/",
    "/start",
    "/catalog",
    "/dead-letters",
    "/chats",
    "/chats/{id}",
    "/sweeps",
    "/sweeps/{id}",
    "/workflows/{id}",
    "/workflows/{id}/compare",
)


def graphiql(request: Request) -> Response:
    # Its editor writes style elements and attributes as it runs.
    return _page(request, "graphiql.html", styles="'self' 'unsafe-inline'")


def routes() -> list[BaseRoute]:
    """The debugger, at the address of each of its views, and the files that the pages load."""
    debugger: list[BaseRoute] = [
        Route(path, lambda request: _page(request, "index.html"))
        for view in _DEBUGGER_PATHS
        # A redirect from one to the other would need the public address, which a proxy hides.
        for path in {view, f"{view.rstrip('/')}/"}
    ]
    assets = BUNDLE / "assets"
    return [*debugger, Mount("/assets", _Assets(directory=assets))] if assets.is_dir() else debugger


def _page(request: Request, name: str, styles: str = "'self'") -> Response:
    """A page holds no data, so it needs no token."""
    # The API answers at GraphiQL's address, and a cache must not mix the two up.
    varies = "Accept, X-Forwarded-Prefix"
    headers = {**_security_headers(styles), "Cache-Control": "no-cache", "Vary": varies}
    try:
        page = (BUNDLE / name).read_text("utf-8")
    except FileNotFoundError:
        return PlainTextResponse(_NOT_BUILT, status_code=503, headers=headers)
    # The bundle's addresses start from the root, but a page is served at several depths.
    root = way_to_root(request)
    page = page.replace('"./assets/', f'"{root}assets/')
    return HTMLResponse(page.replace("<html ", f'<html data-root="{root}" '), headers=headers)


def _security_headers(styles: str = "'self'") -> dict[str, str]:
    return {
        "Content-Security-Policy": "; ".join((*_POLICY, f"style-src {styles}")),
        "Referrer-Policy": "no-referrer",
        "X-Content-Type-Options": "nosniff",
    }


class _Assets(StaticFiles):
    """Files named by a hash of their content, which a browser may therefore keep for good."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # A web worker obeys the policy sent with its script, not the page's.
        response.headers.update(_security_headers())
        response.headers["Cache-Control"] = "public, max-age=31536000, immutable"
        return response
