"""A model's reply, from its first byte to the tool's output."""

import json
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from contextlib import aclosing, suppress

import httpx2
import msgspec

from branchline.adapters.tools.models.errors import (
    CALLED_TOOLS,
    ending_of,
    error_in,
    failure_of,
    is_whole,
    model_refusal,
    unusable,
)
from branchline.adapters.tools.models.messages import ToolCall
from branchline.application.catalog.ports import ToolCallsOutput, ToolError, ToolRequest
from branchline.domain.execution.model_usage import read_usage
from branchline.domain.json_values import Json, decode, encode

_FENCE = re.compile(r"```(?:json)?", re.IGNORECASE)
_EVENT_STARTS = (b"data:", b"event:", b"id:", b"retry:", b":")
_LEADING = b"\xef\xbb\xbf \t\r\n"


class Reply(ABC):
    """Each protocol says how to take in a document, and which tools were called."""

    broken_connection: type[Exception] = httpx2.RequestError

    def __init__(self, request: ToolRequest) -> None:
        self.request = request
        self.refusal = ""
        """The model's reason, if it declined."""
        self._parts: list[str] = []
        self._ending: str | None = None
        self._is_counted = False

    @abstractmethod
    def take(self, document: Json) -> None:
        """A whole reply, or one event of a stream."""

    @abstractmethod
    def tool_calls(self) -> Iterable[ToolCall]: ...

    @property
    def text(self) -> str:
        return "".join(self._parts)

    async def read(self, response: httpx2.Response) -> Json:
        """Return the tool's output."""
        document = None
        try:
            async with aclosing(documents(response)) as body:
                async for document in body:
                    self._take_checked(document, response)
        except (httpx2.RequestError, self.broken_connection):
            # A connection that breaks after the ending has lost only the count of tokens.
            if self._ending is None:
                raise
        finally:
            if (self._ending or self._parts) and not self._is_counted:
                self.request.report_tokens(0, 0)
        if self._ending is None and not self.text and document is not None:
            raise unusable(f"it holds no finished message: {encode(document).decode()}")
        return self._output()

    def add(self, text: str | None) -> None:
        if not isinstance(text, str | None):
            raise TypeError
        if text:
            self._parts.append(text)
            if self.request.operation.get("stream"):
                self.request.stream_text(text)

    def count(self, details: Json) -> None:
        """From the provider's `usage`. A later count replaces an earlier one."""
        if usage := read_usage(details):
            self._is_counted = True
            self.request.report_tokens(*usage[:2], cached=usage.cached_tokens, details=details)

    def end(self, reason: Json) -> None:
        """A stream can give several endings. The first bad one stands."""
        if reason and (self._ending is None or is_whole(self._ending)):
            self._ending = str(reason)

    def error_in(self, document: Json) -> Json:
        return error_in(document)

    def _take_checked(self, document: Json, response: httpx2.Response) -> None:
        # A document with an error is taken in too, for the tokens that it counts.
        error = self.error_in(document)
        try:
            self.take(document)
        except (AttributeError, LookupError, TypeError):
            if not error:
                raise unusable(encode(document).decode()) from None
        if error:
            raise model_refusal(response, error)

    def _output(self) -> Json:
        if not is_whole(self._ending):
            raise failure_of(self._ending, self.refusal or self.text)
        if calls := _listed(self.tool_calls()):
            return ToolCallsOutput(text=self.text, toolCalls=calls)
        if ending_of(self._ending) in CALLED_TOOLS:
            raise unusable(f"it ended with `{self._ending}`, but holds no call.")
        return {"text": self.text} if self.request.output_schema is None else _json_in(self.text)


def arguments_of(name: Json, given: Json) -> Json:
    """They come as JSON text or as an object, and may be empty for a tool that takes none."""
    if not name or not isinstance(name, str):
        raise unusable("a tool call has no name.")
    arguments = given
    if isinstance(given, str):
        with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
            arguments = decode(given.strip() or "{}")
    if not isinstance(arguments, dict | None):
        message = f"The model's arguments for `{name}` are not a JSON object: {given}"
        raise ToolError("InvalidOutput", message, permanent=False)
    return arguments or {}


def _listed(calls: Iterable[ToolCall]) -> list[Json]:
    by_id: dict[str, Json] = {}
    for call in calls:
        listed = msgspec.to_builtins(call)
        # A result names its call by id, and some servers give none, or the same to all.
        if not call.id or call.id in by_id:
            listed["id"] = secrets.token_hex(5)[:9]  # Mistral takes only nine letters or digits
        if not listed["providerData"]:
            del listed["providerData"]
        by_id[listed["id"]] = listed
    return list(by_id.values())


def _json_in(text: str) -> Json:
    """Models without constrained decoding tend to fence their JSON, and to introduce it."""
    fence = _FENCE.search(text)
    fenced = text[fence.end() :].rsplit("```", 1)[0] if fence else text.strip().strip("`")
    for candidate in (text, fenced):
        with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
            return decode(candidate)
    raise ToolError("InvalidOutput", f"The reply is not JSON: {text}", permanent=False)


async def documents(response: httpx2.Response) -> AsyncGenerator[Json]:
    """The body as JSON documents: one, or one for each event of a stream.

    The SDKs read a body as what was asked for, and so lose an error or a whole reply that a gateway
    sends in place of a stream. Here the body itself decides.
    """
    chunks, start = response.aiter_bytes(), b""
    async for chunk in chunks:
        start = (start + chunk).lstrip(_LEADING)
        if len(start) >= max(map(len, _EVENT_STARTS)):
            break

    async def body() -> AsyncIterator[bytes]:
        yield start
        async for chunk in chunks:
            yield chunk

    if not start.startswith(_EVENT_STARTS):
        yield _parsed(b"".join([chunk async for chunk in body()]).decode(errors="replace"))
        return
    headers = {"Content-Type": "text/event-stream"}
    events = httpx2.Response(200, headers=headers, content=body(), request=response.request)
    # The transport bounds the size of the whole reply.
    async for event in httpx2.EventSource(events, max_event_size=None):
        if event.event == "error":
            yield {"error": _error(event.data)}
        elif event.data.startswith("[DONE]"):
            return
        elif event.data and event.event != "ping":
            yield _parsed(event.data)


async def check_listing(response: httpx2.Response) -> None:
    """A 200 from a list of models may still be an error, or a web page."""
    async for document in documents(response):
        if error := error_in(document):
            raise model_refusal(response, error)


def _parsed(text: str) -> Json:
    try:
        return json.loads(text)
    except ValueError:
        raise unusable(f"it is not JSON: {text}" if text else "it is empty.") from None


def _error(text: str) -> Json:
    try:
        return json.loads(text) or text
    except ValueError:
        return text or "An error, with no message."
