"""Passing a WebSocket through, as for the Realtime API. Nothing on it is recorded."""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress

import httpx2
from starlette.types import Receive, Scope, Send
from websockets import CloseCode, ConnectionClosed, InvalidStatus, WebSocketException
from websockets.asyncio.client import ClientConnection, connect


async def relay(
    url: httpx2.URL,
    headers: httpx2.Headers,
    tls: ssl.SSLContext,
    say: Callable[[str], None],
    scope: Scope,
    receive: Receive,
    send: Send,
) -> None:
    await receive()
    try:
        upstream = await connect(
            str(url.copy_with(scheme=url.scheme.replace("http", "ws"))),
            additional_headers=[
                pair for pair in headers.multi_items() if not pair[0].startswith("sec-websocket-")
            ],
            user_agent_header=None,
            subprotocols=scope["subprotocols"] or None,
            ssl=tls if url.scheme == "https" else None,
            max_size=None,
        )
    except (OSError, WebSocketException) as error:
        why = error if isinstance(error, OSError | InvalidStatus) else type(error).__name__
        say(f"A WebSocket to {url.netloc.decode()} could not be opened: {why}")
        return await send({"type": "websocket.close"})
    async with upstream:
        await send({"type": "websocket.accept", "subprotocol": upstream.subprotocol})
        inward = asyncio.create_task(_inward(upstream, send))
        with suppress(ConnectionClosed):
            while (message := await receive())["type"] == "websocket.receive":
                text = message.get("text")
                await upstream.send(message["bytes"] if text is None else text)
    return await inward


async def _inward(upstream: ClientConnection, send: Send) -> None:
    # The server raises one of these if the command has closed its end.
    with suppress(OSError, RuntimeError):
        with suppress(ConnectionClosed):
            async for data in upstream:
                await send(
                    {"type": "websocket.send", "text" if type(data) is str else "bytes": data}
                )
        unsendable: dict[int | None, int] = {
            CloseCode.NO_STATUS_RCVD: CloseCode.NORMAL_CLOSURE,
            CloseCode.ABNORMAL_CLOSURE: CloseCode.BAD_GATEWAY,
        }
        code = unsendable.get(upstream.close_code, upstream.close_code)
        await send({"type": "websocket.close", "code": code, "reason": upstream.close_reason})
