"""Running the server as a process: binding, announcing, and stopping cleanly."""

import logging
import signal
import socket
from collections.abc import Callable
from functools import partial
from types import FrameType

import uvicorn
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from branchline.bootstrap import Services
from branchline.domain.errors import BadInput
from branchline.server.app import create_app
from branchline.server.prefixes import also_under
from branchline.server.reloading import Listener, Reloading, without_keep_alive
from branchline.settings import Settings

logger = logging.getLogger(__name__)

_SOCKET_GRACE_SECONDS = 2


class _Socket(WebSocketsSansIOProtocol):
    def shutdown(self) -> None:
        # Closing waits for what is buffered to be sent, and a peer may have stopped reading.
        super().shutdown()
        self.loop.call_later(_SOCKET_GRACE_SECONDS, self._abort)

    def _abort(self) -> None:
        if self in self.connections:
            self.transport.abort()


class _Server(uvicorn.Server):
    reloading: Reloading | None = None

    async def on_tick(self, counter: int) -> bool:
        is_over = await super().on_tick(counter)
        return is_over or (self.reloading is not None and self.reloading.is_outdated())

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if self.reloading:
            self.reloading.stop()
        super().handle_exit(sig, frame)


def serve(
    services: Services,
    settings: Settings,
    on_listening: Callable[[str], None],
    reloading: Reloading | None = None,
) -> None:
    """Serve until SIGINT, SIGTERM or an edit, then finish the requests under way and return."""
    app = also_under(settings.root_path, create_app(services, settings))
    server = _Server(
        uvicorn.Config(
            without_keep_alive(app) if reloading else app,
            loop="asyncio" if reloading else "auto",  # uvloop would not ask the listener
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            ws=_Socket,
            ws_max_size=settings.max_body_bytes,
            timeout_keep_alive=settings.keep_alive_seconds,
            timeout_graceful_shutdown=settings.shutdown_seconds,
        )
    )
    server.reloading = reloading
    # uvicorn raises a signal again once it has stopped, for whichever handler came before its own.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, server.handle_exit)
    listener, is_new = _listener(settings, reloading)
    with listener:
        url = _url(settings.host, listener.getsockname()[1]) + settings.root_path
        logger.info("listening", extra={"fields": {"url": url}})
        if is_new:
            on_listening(url)
        server.run([listener])
    logger.info("stopped")


def _listener(settings: Settings, reloading: Reloading | None) -> tuple[socket.socket, bool]:
    listen = partial(_listen, settings.host, settings.port)
    if reloading is None:
        return listen(), True
    descriptor, is_new = reloading.listener(listen)
    listener = Listener(fileno=descriptor)
    listener.is_outdated = reloading.is_outdated
    return listener, is_new


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise BadInput(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --host or --port."
        ) from None
    # Connections inherit it. Without it, a reply's body waits for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
