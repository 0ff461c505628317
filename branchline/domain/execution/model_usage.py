"""The model tokens that a call used, as its last event holds them."""

from collections.abc import Sequence
from typing import NamedTuple

from branchline.domain.json_values import Json

USAGE = "usage"
_NO_TOKENS = {"inputTokens": 0, "outputTokens": 0}
"""An edited reply states this, whatever its text still says: no model wrote it."""
_STANDARD_TIERS = ("default", "standard", "auto", "on_demand")
_KINDS_OF_REPLY = ("chat.completion", "response", "message")
_MOST_PARTS = 100


class Usage(NamedTuple):
    input_tokens: int
    """All of the prompt, cached or not."""
    output_tokens: int
    cached_tokens: int = 0
    model: str | None = None
    cache_write_tokens: int = 0
    """The part of the prompt that was written to a cache."""
    hour_write_tokens: int = 0
    """Those of them that are kept there for an hour, which costs more."""
    web_searches: int = 0
    tier: str | None = None
    """How it is billed, if not as standard text: `priority`, `flex`, `audio` and so on."""
    uncounted: bool = False
    """Whether a model answered without saying all that it used."""
    requests: int = 1
    parts: "tuple[Usage, ...]" = ()
    """What it is the sum of. A price depends on each request's own model and size."""

    @property
    def total(self) -> int:
        return self.input_tokens + self.output_tokens

    @property
    def as_data(self) -> dict[str, Json]:
        usage: dict[str, Json] = {
            "inputTokens": self.input_tokens,
            "outputTokens": self.output_tokens,
        }
        more = {
            "cachedTokens": self.cached_tokens,
            "model": self.model,
            "cacheWriteTokens": self.cache_write_tokens,
            "hourWriteTokens": self.hour_write_tokens,
            "webSearches": self.web_searches,
            "tier": self.tier,
            "uncounted": self.uncounted,
            "requests": self.requests > 1 and not self.parts and self.requests,
            "parts": [one.as_data[USAGE] for one in self.parts],
        }
        return {USAGE: usage | {key: value for key, value in more.items() if value}}

    def plus(self, other: "Usage | None") -> "Usage":
        if other is None:
            return self
        parts = (*(other.parts or [other]), *(self.parts or [self]))
        if len(parts) > _MOST_PARTS:
            alike: dict[object, list[Usage]] = {}
            for one in parts:
                alike.setdefault((one.model, one.tier, one.uncounted), []).append(one)
            parts = tuple(map(_sum, alike.values()))
        return _sum(parts)._replace(parts=parts)


def _sum(parts: Sequence[Usage]) -> Usage:
    names = (name for one in parts for name in (one.model or "").split(", "))
    return Usage(
        input_tokens=sum(one.input_tokens for one in parts),
        output_tokens=sum(one.output_tokens for one in parts),
        cached_tokens=sum(one.cached_tokens for one in parts),
        model=", ".join(dict.fromkeys(filter(None, names))) or None,
        cache_write_tokens=sum(one.cache_write_tokens for one in parts),
        hour_write_tokens=sum(one.hour_write_tokens for one in parts),
        web_searches=sum(one.web_searches for one in parts),
        tier=next((one.tier for one in parts if one.tier), None),
        uncounted=any(one.uncounted for one in parts),
        requests=sum(one.requests for one in parts),
    )


def read_usage(usage: Json, model: Json = None, tier: Json = None) -> Usage | None:
    """From our own keys, or those of OpenAI, Anthropic or LangChain. It may be anything."""
    whole = _read_one(usage, model, tier)
    if whole is None or not isinstance(listed := usage.get("parts"), list):
        return whole
    parts = tuple(filter(None, (_read_one(one, None, None) for one in listed)))
    adds_up = parts and _sum(parts)[:2] == whole[:2]
    return whole._replace(parts=parts, requests=_sum(parts).requests) if adds_up else whole


def _count(within: Json, *keys: str) -> int:
    found = (within.get(key) for key in keys) if isinstance(within, dict) else ()
    return next((one for one in found if type(one) is int and 0 <= one < 2**48), 0)


def _read_one(usage: Json, model: Json, tier: Json) -> Usage | None:
    if not isinstance(usage, dict):
        return None
    read = _count(usage, "cache_read_input_tokens")
    written = _count(usage, "cache_creation_input_tokens")
    given = _count(usage, "inputTokens", "input_tokens", "prompt_tokens")
    # Anthropic counts these apart from the prompt. A gateway passes them on beside the whole of it.
    if _count(usage, "prompt_tokens") < read + written:
        given += read + written
    made = _count(usage, "outputTokens", "output_tokens", "completion_tokens")
    if "completion_tokens" in usage and given:  # Gemini and xAI have reasoning only in the total
        made = max(made, _count(usage, "total_tokens") - given)
    uncounted = usage.get("uncounted") is True
    if not (given or made or uncounted):
        return None

    details = (
        usage.get("prompt_tokens_details")
        or usage.get("input_tokens_details")
        or usage.get("input_token_details")
    )
    of_output = usage.get("completion_tokens_details") or usage.get("output_token_details")
    has_audio = any(_count(one, "audio_tokens", "audio") for one in (details, of_output))
    tiers = ("audio" if has_audio else usage.get("tier"), usage.get("speed"), tier)
    named = (one for one in (*tiers, usage.get("service_tier")) if isinstance(one, str))
    tier = next((one for one in named if one not in _STANDARD_TIERS), None)
    by_lifetime = usage.get("cache_creation") or details
    for_an_hour = _count(by_lifetime, "ephemeral_1h_input_tokens")
    name = usage.get("model", model)
    return Usage(
        input_tokens=given,
        output_tokens=made,
        cached_tokens=read
        or _count(usage, "cachedTokens", "cached_tokens", "cache_read_tokens")
        or _count(details, "cached_tokens", "cache_read", f"{tier}_cache_read"),
        model=name if isinstance(name, str) else None,
        cache_write_tokens=written
        or _count(usage, "cacheWriteTokens", "cache_write_tokens")
        or _count(details, "cache_write_tokens", "cache_creation")
        or _count(by_lifetime, "ephemeral_5m_input_tokens") + for_an_hour,
        hour_write_tokens=for_an_hour or _count(usage, "hourWriteTokens"),
        web_searches=_count(usage, "webSearches")
        or _count(usage.get("server_tool_use"), "web_search_requests"),
        tier=tier,
        uncounted=uncounted,
        requests=_count(usage, "requests") or 1,
    )


def usage_within(reply: Json) -> Usage | None:
    """Of an object that has `usage`, and perhaps `model` beside it."""
    if not (isinstance(reply, dict) and USAGE in reply):
        return None
    return read_usage(reply[USAGE], reply.get("model"), reply.get("service_tier"))


def uncounted(model: Json) -> Usage:
    """For a reply that has no counts, so that its cost is unknown rather than nothing."""
    return Usage(0, 0, model=model if isinstance(model, str) else None, uncounted=True)


def stated_usage(data: Json) -> Usage | None:
    """What an event says of itself. A LangGraph saver says it in its own record."""
    is_a_nodes = isinstance(data, dict) and USAGE not in data
    return usage_within(data.get("_langgraph") if is_a_nodes else data)


def usage_in(data: Json, *, executed: bool) -> Usage | None:
    """Of a call's last event. The engine has already read a reply that it knew for one."""
    if executed or not isinstance(data, dict) or data.get(USAGE) == _NO_TOKENS:
        return usage_within(data)
    return stated_usage(data) or _usage_of_output(data.get("output"))


def _usage_of_output(output: Json) -> Usage | None:
    if not isinstance(output, dict) or output.get(USAGE):
        return usage_within(output)
    is_reply = output.get("object", output.get("type")) in _KINDS_OF_REPLY
    return uncounted(output["model"]) if is_reply and "model" in output else None
