"""Reading a reply as it comes, and giving a stored one back."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import httpx2

from branchline.adapters.tools.models.errors import error_in, model_refusal
from branchline.domain.errors import BadInput
from branchline.domain.execution.model_usage import Usage, uncounted, usage_within
from branchline.domain.json_values import Json, as_text, encode
from branchline.integrations.models.api import Assembly
from branchline.integrations.models.event_streams import (
    DONE,
    EventReader,
    parsed,
    storable,
    written,
)
from branchline.integrations.models.requests import ModelRequest

_LEADING = b"\xef\xbb\xbf \t\r\n"
_MALFORMED = (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError)
_ABOUT_THE_REQUEST = (400, 413, 422)
# Anthropic reports an empty account as a 400, and Gemini a wrong key.
_ABOUT_THE_ACCOUNT = re.compile(
    r"credit|billing|quota|budget|usage limit|api.?key|organi[sz]ation", re.IGNORECASE
)
_LONGEST_MESSAGE = 2000


@dataclass(frozen=True)
class Reply:
    body: dict[str, Json]
    """What the API gives when it does not stream, without keys."""
    usage: Usage | None


@dataclass(frozen=True)
class Failure:
    type: str
    """`ProviderError`, `CutOff` or `InvalidReply`."""
    message: str
    status: int
    """200 if it failed after a good start."""
    retryable: bool
    lasting: bool = False
    """Whether the request itself is at fault, whatever the key or the hour, so it may replay."""
    body: Json = None
    """The service's error, without keys."""
    usage: Usage | None = None

    @property
    def as_data(self) -> dict[str, Json]:
        keys = ("type", "message", "status", "retryable", "lasting", "body")
        return {key: getattr(self, key) for key in keys}


class ReplyReader:
    """Takes the body after any `Content-Encoding` is undone, and raises nothing for a bad one."""

    def __init__(self, request: ModelRequest, status: int, headers: Mapping[str, str]) -> None:
        self._request, self._status, self._headers = request, status, headers
        self._plain = bytearray()
        self._events = EventReader()
        self._assembly: Assembly | None = None
        self._has_begun = False
        self._failure: Failure | None = None

    @property
    def has_ended(self) -> bool:
        """Whether a stream's final event or an error has come. The SDKs read no further."""
        return bool(self._failure or (self._assembly and self._assembly.has_ended))

    def feed(self, chunk: bytes) -> str:
        """Returns the text that a stream adds to the answer, without thinking or tool calls."""
        if self._assembly is None:
            if not self._plain:
                chunk = chunk.lstrip(_LEADING)
            # The body decides, since a gateway may answer a request for a stream with plain JSON.
            may_stream = self._request.is_streamed and self._status < 300 and not self._plain
            kind = self._request.api.assembly
            if not (may_stream and kind and chunk[:1].translate(None, b"{[<")):
                self._plain += chunk
                return ""
            self._assembly = kind(self._request.body)
        events = self._events.feed(chunk)
        text: str = storable("".join([self._take(self._assembly, *event) for event in events]))
        return text

    def result(self, *, ended: bool) -> Reply | Failure:
        """`ended` says that the body came to its end, and was neither closed early nor broken."""
        if self._assembly is None:
            return self._judged(_json_or_text(bytes(self._plain)), ended)
        if ended:
            with suppress(ValueError):  # the last event may lack its blank line, or be half there
                for name, data in self._events.feed(b"\n\n"):
                    if not data.startswith(DONE.encode()):
                        parsed(data)
                    self._take(self._assembly, name, data)
        if self._failure:
            return self._failure
        if not self._assembly.is_whole(body_ended=ended):
            return self._unusable("CutOff", "The stream stopped before its final event.")
        return self._judged(self._assembly.reply, ended=True)

    def _take(self, assembly: Assembly, name: str, data: bytes) -> str:
        if self.has_ended or name == "ping":
            return ""
        try:
            event = DONE if data.startswith(DONE.encode()) else _json_or_text(data)
            if name == "error" or error_in(event):
                self._failure = self._refusal(event)
                return ""
            self._has_begun = True
            return assembly.take(event)
        except _MALFORMED:
            said = data.decode(errors="replace")
            self._failure = self._unusable("InvalidReply", f"The stream has a bad event: {said}")
            return ""

    def _judged(self, body: Json, ended: bool) -> Reply | Failure:
        if self._status >= 300 or error_in(body):
            return self._refusal(body)
        body = storable(body)
        with suppress(*_MALFORMED):
            if self._request.api.is_answer(body):
                # A stream has counts only if the request asked for them.
                usage = usage_within(body) or uncounted(body.get("model"))
                return Reply(self._request.credentials.removed_from(body), usage)
        if not ended:
            return self._unusable("CutOff", "The reply stopped before its end.")
        return self._unusable("InvalidReply", f"The reply holds no answer: {as_text(body)}")

    def _refusal(self, body: Json) -> Failure:
        credentials = self._request.credentials
        body = credentials.removed_from_error(credentials.removed_from(storable(body)))
        error = model_refusal(httpx2.Response(self._status, headers=self._headers), body)
        return Failure(
            "ProviderError",
            str(error),
            self._status,
            retryable=not error.permanent,
            lasting=error.permanent and is_lasting(self._status, as_text(body)),
            body=body,
            usage=usage_within(body) or self._usage_so_far(),
        )

    def _unusable(self, kind: str, message: str) -> Failure:
        said = self._request.credentials.removed_from_error(message)[:_LONGEST_MESSAGE]
        return Failure(kind, said, self._status, retryable=True, usage=self._usage_so_far())

    def _usage_so_far(self) -> Usage | None:
        """A stream that stops early is billed for more than it has counted."""
        if not (self._assembly and self._has_begun):
            return None
        usage = usage_within(self._assembly.reply)
        return (
            usage._replace(uncounted=True) if usage else uncounted(self._request.body.get("model"))
        )


def is_lasting(status: int, said: str) -> bool:
    """Whether the request itself was at fault, whatever the key or the hour."""
    return status in _ABOUT_THE_REQUEST and not _ABOUT_THE_ACCOUNT.search(said)


def _json_or_text(content: bytes) -> Json:
    try:
        return parsed(content)
    except (ValueError, RecursionError):
        return content.decode(errors="replace")


def rendered(request: ModelRequest, reply: Json) -> httpx2.Response:
    """A stored reply, plain or streamed as asked. Raises BadInput if an edit has spoiled it."""
    try:
        whole = request.api.filled(reply, request.body)
        if not request.is_streamed:
            return _response(200, "application/json", encode(whole))
        content = b"".join(map(written, request.api.events(whole, request.body)))
    except _MALFORMED as error:
        raise BadInput(f"It is not a reply of {request.api.path}: {error!r}.") from None
    return _response(200, "text/event-stream; charset=utf-8", content)


def rendered_failure(error: Mapping[str, Json]) -> httpx2.Response:
    """The `as_data` of a failure, as a response that the SDKs raise for and do not retry."""
    body = error.get("body") or {
        "type": "error",
        "error": {"type": error.get("type"), "message": error.get("message")},
    }
    status = error["status"] if error.get("status", 0) >= 400 else 502
    kind = "text/plain; charset=utf-8" if isinstance(body, str) else "application/json"
    response = _response(status, kind, as_text(body).encode())
    response.headers["x-should-retry"] = "false"
    return response


def _response(status: int, kind: str, content: bytes) -> httpx2.Response:
    return httpx2.Response(status, headers={"content-type": kind}, content=content)
