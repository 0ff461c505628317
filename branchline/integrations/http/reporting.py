"""Telling the call that is running what a reply says and costs, as it is read."""

from collections.abc import AsyncIterator, Iterator

import httpx2

from branchline.application.execution.handlers import CallInfo
from branchline.integrations.models import Failure, ModelRequest, Reply, ReplyReader

_OF_THE_WIRE = ("content-encoding", "content-length")


class Report:
    def __init__(self, call: CallInfo, request: ModelRequest, response: httpx2.Response) -> None:
        self._call = call
        self._reader = ReplyReader(request, response.status_code, response.headers)
        self._result: Reply | Failure | None = None

    @property
    def has_ended(self) -> bool:
        return self._reader.has_ended

    def feed(self, chunk: bytes) -> None:
        if text := self._reader.feed(chunk):
            self._call.stream_text(text)
        if self.has_ended:  # the task may return before it closes the stream
            self.end(ended=False)

    def end(self, *, ended: bool) -> Reply | Failure:
        if self._result is None:
            self._result = self._reader.result(ended=ended)
            if usage := self._result.usage:
                self._call._spend(usage)
        return self._result


def reported(call: CallInfo, request: ModelRequest, response: httpx2.Response) -> httpx2.Response:
    """The same response, for a task to read at its own pace."""
    report = Report(call, request, response)
    try:
        report.feed(response.content)
    except httpx2.ResponseNotRead:
        pass
    else:
        report.end(ended=True)
        return response
    headers = [one for one in response.headers.multi_items() if one[0] not in _OF_THE_WIRE]
    return httpx2.Response(
        response.status_code,
        headers=headers,
        stream=_Reported(report, response),
        request=response.request,
        extensions=response.extensions,
        history=response.history,
    )


class _Reported(httpx2.SyncByteStream, httpx2.AsyncByteStream):
    def __init__(self, report: Report, response: httpx2.Response) -> None:
        self._report, self._response = report, response

    def __iter__(self) -> Iterator[bytes]:
        for chunk in self._response.iter_bytes():
            self._report.feed(chunk)
            yield chunk
        self._report.end(ended=True)

    async def __aiter__(self) -> AsyncIterator[bytes]:
        async for chunk in self._response.aiter_bytes():
            self._report.feed(chunk)
            yield chunk
        self._report.end(ended=True)

    def close(self) -> None:
        self._report.end(ended=False)
        self._response.close()

    async def aclose(self) -> None:
        self._report.end(ended=False)
        await self._response.aclose()
