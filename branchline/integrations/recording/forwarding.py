"""Passing one request to its provider, and the reply to the command as it comes."""

import asyncio
from collections.abc import Iterable
from contextlib import aclosing

import httpx2
from starlette.types import Receive, Send

from branchline.integrations.models import Failure, ReplyReader, rendered_failure
from branchline.integrations.models.credentials import Credentials
from branchline.integrations.recording.recorder import LiveCall, Recorder

_OF_ONE_HOP = {
    *(b"connection", b"keep-alive", b"proxy-authenticate", b"proxy-authorization"),
    *(b"proxy-connection", b"te", b"trailer", b"transfer-encoding", b"upgrade"),
}
# A script that stops at the last word of a stream is only just ahead of its final event.
_SECONDS_FOR_THE_END = 0.5


def end_to_end(
    headers: Iterable[tuple[bytes, bytes]], *dropped: bytes
) -> list[tuple[bytes, bytes]]:
    unwanted = _OF_ONE_HOP.union(dropped)
    return [(name.lower(), value) for name, value in headers if name.lower() not in unwanted]


async def respond(response: httpx2.Response, send: Send) -> None:
    headers = end_to_end(response.headers.raw)
    await send({"type": "http.response.start", "status": response.status_code, "headers": headers})
    await send({"type": "http.response.body", "body": response.content})


class Forwarding:
    """`call` is None for another endpoint, whose bytes pass untouched."""

    def __init__(
        self, http: httpx2.AsyncClient, recorder: Recorder, call: LiveCall | None, send: Send
    ) -> None:
        self._http, self._recorder, self._call, self._send = http, recorder, call, send
        self._reader: ReplyReader | None = None
        self._is_streaming = False

    async def run(self, request: httpx2.Request, receive: Receive) -> None:
        passing = asyncio.create_task(self._pass(request))
        hung_up = asyncio.ensure_future(receive())
        try:
            await asyncio.wait([passing, hung_up], return_when=asyncio.FIRST_COMPLETED)
            # The server also reports a hang-up once the reply is out.
            if self._is_streaming:
                await asyncio.wait([passing], timeout=_SECONDS_FOR_THE_END)
        finally:
            hung_up.cancel()
            passing.cancel()
            if self._is_streaming:
                self._end(ended=False)
            elif self._call and not self._call.has_ended:
                # The SDK will ask again, and a replay must give the reply that it then saw.
                self._recorder.end(self._call, None)
            await asyncio.wait([passing])
        if not passing.cancelled():
            passing.result()

    async def _pass(self, request: httpx2.Request) -> None:
        if self._call:
            request.headers["accept-encoding"] = self._http.headers["accept-encoding"]
        try:
            response = await self._http.send(request, stream=True)
        except httpx2.RequestError as error:
            return await self._unreachable(request, error)
        try:
            async with aclosing(response):
                await self._pass_reply(response)
        except httpx2.RequestError:
            # Leaving the reply unfinished breaks the command's connection, as ours was broken.
            return self._end(ended=False)
        await self._send({"type": "http.response.body"})
        return self._end(ended=True)

    async def _pass_reply(self, response: httpx2.Response) -> None:
        call, send, status = self._call, self._send, response.status_code
        encoding = response.headers.get("content-encoding", "identity").lower()
        known = ["identity", *self._http.headers["accept-encoding"].split(", ")]
        is_decoded = call is not None and encoding in known
        dropped = (b"content-encoding", b"content-length") if is_decoded else ()
        headers = end_to_end(response.headers.raw, *dropped)
        await send({"type": "http.response.start", "status": status, "headers": headers})
        reader = self._reader = (
            ReplyReader(call.request, status, response.headers) if call else None
        )
        async for chunk in response.aiter_bytes() if is_decoded else response.aiter_raw():
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
            if call and reader and not call.has_ended:
                self._is_streaming = call.request.is_streamed
                reader.feed(chunk)
                # The SDKs hang up at the final event, and the command may go straight on.
                if reader.has_ended:
                    self._end(ended=False)

    def _end(self, *, ended: bool) -> None:
        if self._call and self._reader and not self._call.has_ended:
            self._recorder.end(self._call, self._reader.result(ended=ended))

    async def _unreachable(self, request: httpx2.Request, error: httpx2.RequestError) -> None:
        said = f"{request.url.netloc.decode()} cannot be reached: {str(error) or repr(error)}"
        message = Credentials.of(request.url, request.headers).removed_from_error(said)
        failure = Failure("Unreachable", message, 502, retryable=True)
        self._recorder.say(message)
        if self._call:
            self._recorder.end(self._call, failure)
        response = rendered_failure(failure.as_data)
        response.headers["x-should-retry"] = "true"
        await respond(response, self._send)
