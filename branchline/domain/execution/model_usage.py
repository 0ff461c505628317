"""The model tokens that a call used, as its last event holds them."""

from typing import NamedTuple

from branchline.domain.json_values import Json

USAGE = "usage"
_NO_TOKENS = {"inputTokens": 0, "outputTokens": 0}
"""An edited reply states this, whatever its text still says: no model wrote it."""


class Usage(NamedTuple):
    input_tokens: int
    """All of the prompt, cached or not."""
    output_tokens: int
    cached_tokens: int = 0
    model: str | None = None

    @property
    def total(self) -> int:
        return self.input_tokens + self.output_tokens

    @property
    def as_data(self) -> dict[str, Json]:
        usage: dict[str, Json] = {
            "inputTokens": self.input_tokens,
            "outputTokens": self.output_tokens,
        }
        more = {"cachedTokens": self.cached_tokens, "model": self.model}
        return {USAGE: usage | {key: value for key, value in more.items() if value}}

    def plus(self, other: "Usage | None") -> "Usage":
        if other is None:
            return self
        names = (name for one in (other, self) for name in (one.model or "").split(", "))
        return Usage(
            self.input_tokens + other.input_tokens,
            self.output_tokens + other.output_tokens,
            self.cached_tokens + other.cached_tokens,
            ", ".join(dict.fromkeys(filter(None, names))) or None,
        )


def read_usage(usage: Json, model: Json = None) -> Usage | None:
    """From our own keys, or those of OpenAI's or Anthropic's replies. It may be anything."""
    if not isinstance(usage, dict):
        return None

    def count(within: Json, *keys: str) -> int:
        found = (within.get(key) for key in keys) if isinstance(within, dict) else ()
        return next((one for one in found if type(one) is int and 0 <= one < 2**48), 0)

    # Anthropic counts what was cached apart from the rest of the prompt.
    read = count(usage, "cache_read_input_tokens")
    given = count(usage, "inputTokens", "input_tokens", "prompt_tokens")
    given += read + count(usage, "cache_creation_input_tokens")
    made = count(usage, "outputTokens", "output_tokens", "completion_tokens")
    details = usage.get("prompt_tokens_details") or usage.get("input_tokens_details")
    cached = (
        read or count(usage, "cachedTokens", "cached_tokens") or count(details, "cached_tokens")
    )
    name = usage.get("model", model)
    return (
        Usage(given, made, cached, name if isinstance(name, str) else None)
        if given + made
        else None
    )


def usage_within(reply: Json) -> Usage | None:
    """Of an object that has `usage`, and perhaps `model` beside it."""
    has_usage = isinstance(reply, dict) and USAGE in reply
    return read_usage(reply[USAGE], reply.get("model")) if has_usage else None


def usage_in(data: Json, *, executed: bool) -> Usage | None:
    """Of a call's last event. The engine has already read a reply that it knew for one."""
    if executed or not isinstance(data, dict) or data.get(USAGE) == _NO_TOKENS:
        return usage_within(data)
    return usage_within(data) or usage_within(data.get("output"))
