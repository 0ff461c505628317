"""The browser pages, which the package's build bundles from debugger/ into static/."""

from pathlib import Path

from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

BUNDLE = Path(__file__).parent / "static"

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "worker-src 'self'",
    "connect-src 'self'",
    # GraphiQL's editor writes style elements and attributes as it runs.
    "style-src 'self' 'unsafe-inline'",
    "img-src 'self' data:",
    "font-src 'self' data:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
)
_SECURITY_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_NOT_BUILT = (
    "GraphiQL is missing from this copy of Branchline: it is bundled when the package is "
    "installed. In the checkout, run `make run` or `pip install -e .`.\n"
    "The API works without it: send POST requests to this address.\n"
)


def graphiql() -> Response:
    """The GraphiQL page. It holds no data, so it needs no token."""
    # The API answers at the same address, and a cache must not mix the two up.
    headers = {**_SECURITY_HEADERS, "Cache-Control": "no-cache", "Vary": "Accept"}
    try:
        return HTMLResponse((BUNDLE / "graphiql.html").read_bytes(), headers=headers)
    except FileNotFoundError:
        return PlainTextResponse(_NOT_BUILT, status_code=503, headers=headers)


def routes() -> list[BaseRoute]:
    """The front page, and the files that the pages load."""
    # Browsers keep the fragment across a redirect, so `/#token=…` signs in too.
    front_page = Route("/", lambda _: RedirectResponse("/graphql"), name="front_page")
    assets = BUNDLE / "assets"
    if not assets.is_dir():
        return [front_page]
    return [front_page, Mount("/assets", _Assets(directory=assets))]


class _Assets(StaticFiles):
    """Files named by a hash of their content, which a browser may therefore keep for good."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # A web worker obeys the policy sent with its script, not the page's.
        response.headers.update(_SECURITY_HEADERS)
        response.headers["Cache-Control"] = "public, max-age=31536000, immutable"
        return response
