"""What the SDK that is sending a request wants, and how to make it stop trying.

An SDK sleeps for a random time between its tries, and a replay could not repeat that. So the engine
makes the tries, as attempts at one call, and the SDK hears only how the last one ended.
"""

import sys
from contextlib import suppress
from dataclasses import dataclass
from types import FrameType
from typing import Any

import httpx2

from branchline.domain.definitions.language import MAX_ATTEMPTS

_BASE_ERRORS = {"openai": "OpenAIError", "anthropic": "AnthropicError"}
_RETRIES = "max_retries"
_USUAL_ATTEMPTS = 3


@dataclass(frozen=True)
class Sdk:
    package: str | None = None
    attempts: int = 1

    def refusal(self, message: str) -> Exception:
        """Anthropic's SDK would report any other class as a lost connection."""
        if self.package is None:
            return RuntimeError(message)
        error: Exception = getattr(sys.modules[self.package], _BASE_ERRORS[self.package])(message)
        return error

    def lost(self, request: httpx2.Request, message: str, *, timed_out: bool) -> Exception:
        """Its error for a request that got no whole reply."""
        if self.package is None:
            kind = httpx2.TimeoutException if timed_out else httpx2.TransportError
            return kind(message, request=request)
        sdk: Any = sys.modules[self.package]
        error: Exception = (sdk.APITimeoutError if timed_out else sdk.APIConnectionError)(
            request=request
        )
        # OpenAI's SDK lets its own errors through. Anthropic's has a private list of those to let
        # through, and without that it would retry, each time as a further call.
        with suppress(AttributeError, TypeError):
            sdk._base_client.errors_not_to_retry[id(error)] = error
        return error


def calling_sdk() -> Sdk:
    """A request does not say how many retries are allowed, so the SDK's loop is asked.

    If a release hides the number, there are two, as both SDKs have by default.
    """
    found = Sdk()
    frame: FrameType | None = sys._getframe(1)
    while frame:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in _BASE_ERRORS:
            if type(retries := frame.f_locals.get(_RETRIES)) is int:
                return Sdk(package, max(1, min(retries + 1, MAX_ATTEMPTS)))
            found = Sdk(package, _USUAL_ATTEMPTS)
        frame = frame.f_back
    return found
