"""The two clients. What one does with a request depends on who sends it."""

import asyncio
from contextlib import aclosing, closing
from contextvars import Context
from typing import Any

import httpx2

from branchline.application.execution.handlers import running_call
from branchline.application.functions.bodies import current_body
from branchline.application.functions.waiters import Waiter
from branchline.domain.json_values import Json
from branchline.integrations.http.calls import ModelCall, understood
from branchline.integrations.http.reporting import reported

# As the SDKs' own clients have them. An SDK brings its timeout to a client that was given none.
_DEFAULTS: dict[str, Any] = {
    "follow_redirects": True,
    "limits": httpx2.Limits(max_connections=1000, max_keepalive_connections=100),
}


class HttpClient(httpx2.Client):
    """For `OpenAI(http_client=HttpClient())` and `Anthropic(…)`. It takes httpx's options.

    In a workflow function, each request to a model is a durable call. In a task, it reports usage
    and streamed text. Anywhere else it is a plain client.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**_DEFAULTS | options)

    def send(self, request: httpx2.Request, **options: Any) -> httpx2.Response:
        send = super().send
        if (body := current_body()) is None:
            return _outside(send(request, **options))
        options["stream"] = True

        def make(_: Waiter) -> Json:
            try:
                response = send(request, **options)
            except httpx2.RequestError as error:
                raise call.broke(error) from None
            report, is_whole = call.report(response), False
            with closing(response):
                try:
                    for chunk in response.iter_bytes():
                        report.feed(chunk)
                        if report.has_ended or running_call.get().cancelled:
                            break
                    else:
                        is_whole = True
                except httpx2.TimeoutException as error:
                    report.end(ended=False)
                    raise call.broke(error) from None
                except httpx2.RequestError:
                    pass
            return call.ended(report, response, is_whole=is_whole)

        call = ModelCall(body, request, make)
        try:
            output = body.wait(call.waiter)
        except Exception as raised:
            return call.refusal(raised)
        return call.answer(output)


class AsyncHttpClient(httpx2.AsyncClient):
    """`HttpClient`, for `AsyncOpenAI` and `AsyncAnthropic`."""

    _loop: asyncio.AbstractEventLoop | None = None
    """Where its durable calls were made, which may not be where the function runs."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**_DEFAULTS | options)

    async def send(self, request: httpx2.Request, **options: Any) -> httpx2.Response:
        send = super().send
        if (body := current_body()) is None:
            return _outside(await send(request, **options))
        options["stream"] = True

        async def make(_: Waiter) -> Json:
            self._loop = asyncio.get_running_loop()
            try:
                response = await send(request, **options)
            except httpx2.RequestError as error:
                raise call.broke(error) from None
            report, is_whole = call.report(response), False
            chunks: Any = response.aiter_bytes()
            async with aclosing(response), aclosing(chunks):
                try:
                    async for chunk in chunks:
                        report.feed(chunk)
                        if report.has_ended:
                            break
                    else:
                        is_whole = True
                except httpx2.TimeoutException as error:
                    report.end(ended=False)
                    raise call.broke(error) from None
                except httpx2.RequestError:
                    pass
            return call.ended(report, response, is_whole=is_whole)

        call = ModelCall(body, request, make)
        try:
            output = await body.wait_async(call.waiter)
        except Exception as raised:
            return call.refusal(raised)
        return call.answer(output)

    async def aclose(self) -> None:
        if self._loop is None or not self._loop.is_running():
            await super().aclose()
            return
        closed = Context().run(asyncio.run_coroutine_threadsafe, super().aclose(), self._loop)
        await asyncio.shield(asyncio.wrap_future(closed))


def _outside(response: httpx2.Response) -> httpx2.Response:
    call = running_call.get(None)
    asked = understood(response.request) if call else None
    return reported(call, asked, response) if call and asked else response
