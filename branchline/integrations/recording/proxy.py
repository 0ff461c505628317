"""The loopback server that the command takes for its providers."""

import asyncio
import secrets
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import httpx2
import uvicorn
from starlette.requests import ClientDisconnect, Request
from starlette.types import Receive, Scope, Send

from branchline.integrations.models import model_request, rendered_failure
from branchline.integrations.recording.forwarding import Forwarding, end_to_end, respond
from branchline.integrations.recording.recorder import Recorder
from branchline.integrations.recording.sockets import relay
from branchline.integrations.recording.upstreams import (
    joined,
    keys_in,
    trusted,
    upstream_client,
    upstreams,
    without_proxy_for,
)

_HOST = "127.0.0.1"
# The SDKs drop an idle connection long before this, so we never close one that they are reusing.
_IDLE_SECONDS = 3600
_CLOSING_SECONDS = 2
_STRANGER = {"type": "Forbidden", "message": "This proxy serves one command.", "status": 403}


class Proxy:
    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._upstreams = upstreams(environment)
        self._keys = keys_in(environment)
        self._tls = trusted(environment)
        self._http = upstream_client(self._tls)
        self._secret = secrets.token_hex(16)

    @contextmanager
    def serving(self, recorder: Recorder) -> Iterator[dict[str, str]]:
        """Gives the command's environment. Calls under way at the end are stored before it ends."""

        async def app(scope: Scope, receive: Receive, send: Send) -> None:
            try:
                await self._serve(recorder, scope, receive, send)
            except ClientDisconnect:
                pass
            except Exception as error:
                recorder.counts.refused += 1
                recorder.say(f"A request failed in the proxy, with {type(error).__name__}.")
                raise

        config = uvicorn.Config(
            app,
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            date_header=False,
            timeout_keep_alive=_IDLE_SECONDS,
            timeout_graceful_shutdown=_CLOSING_SECONDS,
        )
        config.load()
        server = uvicorn.Server(config)

        async def serve() -> None:
            async with self._http:
                await server.serve([listener])

        # asyncio turns Nagle's delay off only for a socket that names its protocol.
        with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
            listener.bind((_HOST, 0))
            listener.listen(config.backlog)
            base = f"http://{_HOST}:{listener.getsockname()[1]}/{self._secret}"
            thread = threading.Thread(target=asyncio.run, args=[serve()], name="proxy", daemon=True)
            thread.start()
            try:
                yield {
                    **self._environment,
                    **without_proxy_for(_HOST, self._environment),
                    **{name: f"{base}/{name.lower()}" for name in self._upstreams},
                }
            finally:
                server.should_exit = True
                thread.join()

    def _target(self, scope: Scope) -> tuple[httpx2.URL, str] | None:
        """The URL to forward to, and the part of its path that the command gave."""
        _, secret, variable, rest = (*scope["raw_path"].split(b"/", 3), b"", b"", b"")[:4]
        base = self._upstreams.get(variable.decode(errors="replace").upper())
        if not secrets.compare_digest(secret, self._secret.encode()) or base is None:
            return None
        return joined(base, b"/" + rest, scope["query_string"]), f"/{rest.decode()}"

    async def _serve(self, recorder: Recorder, scope: Scope, receive: Receive, send: Send) -> None:
        target = self._target(scope)
        headers = httpx2.Headers(
            end_to_end(scope["headers"], b"host", b"content-length", b"expect")
        )
        if scope["type"] == "websocket":
            if target is None or recorder.answer_other("WebSocket", target[1]):
                return await send({"type": "websocket.close"})
            return await relay(target[0], headers, self._tls, recorder.say, scope, receive, send)
        if target is None:
            return await respond(rendered_failure(_STRANGER), send)
        (url, path), method = target, scope["method"]
        content = await Request(scope, receive).body()
        request = model_request(method, url, headers, content)
        if request and (quoted := [key for key in self._keys if key.encode() in content]):
            request.credentials = request.credentials.including(quoted)
        answer = recorder.answer(request) if request else recorder.answer_other(method, path)
        if isinstance(answer, httpx2.Response):
            return await respond(answer, send)
        sent = httpx2.Request(method, url, headers=headers, content=content)
        return await Forwarding(self._http, recorder, answer, send).run(sent, receive)
