"""What the catalog needs from outside: encryption, the services' protocols, and sending a hook."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from branchline.domain.json_values import Json


class Cipher(Protocol):
    """`context` binds a sealed value to its place, so that it cannot be moved to another."""

    def seal(self, value: bytes, context: bytes) -> bytes: ...

    def open(self, sealed: bytes, context: bytes) -> bytes:
        """Raises BadInput, saying what to set, if no key of this process opens it."""

    def check_key(self, sealed: bytes) -> None:
        """The same, for the key alone: a damaged value passes."""

    def is_current(self, sealed: bytes) -> bool:
        """Whether it is sealed with the key that `seal` uses."""


@dataclass(frozen=True, kw_only=True)
class ToolRequest:
    """One call of a tool. For a health check, only `connection` and `secret` are set."""

    connection: Json
    secret: str | None = field(repr=False)
    operation: Json = None
    input: Json = None
    output_schema: Json = None
    idempotency_key: str = ""
    is_repeat: bool = False
    """Whether an earlier attempt, or a process that died, may have sent this key already."""
    report_tokens: Callable[..., None] = field(default=lambda *_, **__: None, repr=False)
    """Takes the model tokens that went in and came out. Call it even if the call then fails.

    `cached=` takes how many of those that went in were read from a cache, and `details=` the
    provider's own `usage`, for what else the price depends on. Two zeros make the cost unknown.
    """
    stream_text: Callable[[str], None] = field(default=lambda _: None, repr=False)
    """Takes each piece of a reply as it is written."""
    report_done: Callable[[], None] = field(default=lambda: None, repr=False)
    """Says that the service has done the work. No failure after it is tried again."""


class ToolCallsOutput(dict[str, Json]):
    """A model's tool calls. The output schema is for its final answer, and does not apply."""


class ToolError(Exception):
    """A failure that an adapter has judged. Any other exception counts as one that may pass.

    The message may quote the service freely. The secret is taken out of it before it is cut short.
    """

    def __init__(self, kind: str, message: str, *, permanent: bool, retry_after: float = 0) -> None:
        super().__init__(message)
        self.kind = kind
        self.permanent = permanent
        self.retry_after = retry_after


class ToolAdapter(Protocol):
    async def call(self, request: ToolRequest) -> Json:
        """Return the tool's output. Any bytes in it are stored as base64 text."""

    async def check(self, request: ToolRequest) -> None:
        """Raise unless the service answers and accepts the secret."""


class Outbound(Protocol):
    """Used on one event loop."""

    @property
    def installed(self) -> Collection[str]:
        """The adapters whose libraries are there."""

    async def adapter(self, name: str) -> ToolAdapter: ...

    async def send_notice(
        self, url: str, signing_key: str, notice_id: str, body: bytes, now: datetime
    ) -> None:
        """Raises ToolError."""

    async def close(self) -> None: ...
