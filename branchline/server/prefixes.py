"""Serving under a path prefix, which a proxy may or may not strip."""

import re
from urllib.parse import quote, unquote

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import RedirectResponse
from starlette.routing import Match
from starlette.types import ASGIApp, Receive, Scope, Send

# No step is empty or only dots, so that it cannot lead a browser to another host or upwards.
_PREFIX = re.compile(r"(/(?!\.+(/|$))[^/\\]+)+")


def also_under(prefix: str, app: Starlette) -> ASGIApp:
    """The app at the root, and under a prefix that the proxy leaves on.

    No header can name this prefix: a sender could then walk around a proxy's rules for a path.
    """

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if f"{scope.get('path')}/".startswith(f"{prefix}/"):
            if scope["type"] == "http" and scope["path"] == prefix:
                await into_folder(Request(scope))(scope, receive, send)
                return
            below = {**scope, "root_path": prefix}
            # A prefix such as /workflows also begins addresses of our own.
            if any(route.matches(below)[0] is not Match.NONE for route in app.routes):
                scope = below
        await app(scope, receive, send)

    return serve if prefix else app


def into_folder(request: Request) -> RedirectResponse:
    """Adds the last slash, by a relative address, since a proxy hides the public one."""
    name, query = request.scope["path"].rpartition("/")[2], request.scope["query_string"]
    return RedirectResponse(f"./{quote(name)}/{'?' if query else ''}{query.decode('latin-1')}")


def way_to_root(request: Request) -> str:
    """A link from this page to the debugger's first, which ends in a slash.

    It is relative, so it holds whatever a proxy has stripped. But the first page may be at
    `/prefix` as well as at `/prefix/`, and a relative link from there would leave the prefix.
    """
    root = request.scope.get("root_path", "").rstrip("/")
    path = request.scope["path"].removeprefix(root)
    if path != "/":
        return "../" * (path.count("/") - 1) or "./"
    stripped = unquote(request.headers.get("x-forwarded-prefix", "")).rstrip("/")
    if not root and _PREFIX.fullmatch(stripped):
        return f"{quote(stripped)}/"
    return "./"
