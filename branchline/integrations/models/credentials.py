"""Keeping a request's keys out of whatever is stored."""

import hashlib
import re
from base64 import b64decode
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

import httpx2

from branchline.domain.catalog.redaction import MASK, Redaction
from branchline.domain.json_values import Json, as_text, encode

_SECRET_NAME = re.compile(
    r"(key|token|secret|password|passwd|credentials?|signature|auth|authorization|cookie)$"
    r"|^(sig|code)$",
    re.IGNORECASE,
)
# Where the APIs and their gateways take a key in the body, as for an MCP server.
_HEADERS = {"headers", "extra_headers"}
_SECRET_FIELDS = {"api_key", "authorization", "authorization_token", "authentication", *_HEADERS}
_HOLDERS = {"tools", "mcp_servers", "data_sources"}
# A shorter one is a placeholder such as "ollama", which a reply may well use as a word.
_SHORTEST_KEY = 12
_SHORTEST_IN_ERRORS = 4
_STARRED = re.compile(r"[\w-]+\*{3,}[\w-]*")
_redaction = lru_cache(maxsize=32)(Redaction)


def is_secret_name(name: str) -> bool:
    """Of a header, a parameter, an option or a variable."""
    return bool(_SECRET_NAME.search(name)) and "idempotency" not in name.lower()


def fingerprint(value: Json) -> str:
    """For a value that may change the answer, and may be a secret."""
    return f"sha256:{hashlib.sha256(as_text(value).encode()).hexdigest()[:16]}"


class Credentials:
    def __init__(self, values: Iterable[str]) -> None:
        self._values = sorted(set(values), key=len, reverse=True)

    @classmethod
    def of(cls, url: httpx2.URL, headers: Mapping[str, str], body: Json = None) -> "Credentials":
        named = [*headers.items(), *url.params.multi_items()]
        found = [url.username, url.password, *(v for name, v in named if is_secret_name(name))]
        for holder in _holders(body):
            found += _texts([holder[key] for key in _SECRET_FIELDS & holder.keys()])
        return cls(part for value in found for part in _parts(value))

    def including(self, keys: Iterable[str]) -> "Credentials":
        return Credentials([*self._values, *keys])

    def removed_from(self, value: Json) -> Json:
        """For a request or a reply, of which a copy is changed."""
        value = self._masked(value, _SHORTEST_KEY)
        if not any(_SECRET_FIELDS & holder.keys() for holder in _holders(value)):
            return value
        lists = {
            key: [_without_fields(one) for one in value[key]]
            for key in _HOLDERS
            if isinstance(value.get(key), list)
        }
        return _without_fields(value) | lists

    def removed_from_error(self, value: Json) -> Json:
        """An error may quote a key whole, or with stars for its middle."""
        return _unstarred(self._masked(value, _SHORTEST_IN_ERRORS))

    def _masked(self, value: Json, shortest: int) -> Json:
        if keys := [one for one in self._values if len(one) >= shortest]:
            text = encode(value).decode()
            for redaction in map(_redaction, keys):
                if redaction.is_in(text):
                    value = redaction.of_value(value)
        return value


def _parts(value: str) -> Iterator[str]:
    scheme, _, rest = value.partition(" ")
    yield rest.strip() or value
    if scheme.lower() == "basic":
        with suppress(ValueError):
            yield from b64decode(rest).decode().split(":", 1)


def _holders(body: Json) -> Iterator[dict[str, Json]]:
    if isinstance(body, dict):
        yield body
        for key in _HOLDERS:
            for one in body[key] if isinstance(body.get(key), list) else ():
                if isinstance(one, dict):
                    yield one
                    if _has_settings(one):
                        yield one["parameters"]


def _has_settings(holder: dict[str, Json]) -> bool:
    """Azure's data sources do. A function's `parameters` are a schema."""
    return holder.get("type") != "function" and isinstance(holder.get("parameters"), dict)


def _without_fields(holder: Json) -> Json:
    if not isinstance(holder, dict):
        return holder
    masks: dict[str, Json] = {
        key: _hidden(key, value) for key, value in holder.items() if key in _SECRET_FIELDS and value
    }
    if _has_settings(holder):
        masks["parameters"] = _without_fields(holder["parameters"])
    return holder | masks


def _hidden(field: str, value: Json) -> Json:
    if not isinstance(value, dict):
        return MASK
    # A header may name the tenant or the data that a tool works on.
    return {
        name: fingerprint(one) if field in _HEADERS and not is_secret_name(name) else MASK
        for name, one in value.items()
    }


def _texts(value: Json) -> list[str]:
    if isinstance(value, dict):
        return _texts([one for name, one in value.items() if is_secret_name(name)])
    if isinstance(value, list):
        return [text for one in value for text in _texts(one)]
    return [value] if isinstance(value, str) else []


def _unstarred(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _unstarred(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_unstarred(one) for one in value]
    return _STARRED.sub(MASK, value) if isinstance(value, str) and "***" in value else value
