"""Telling a model's request from any other, and the form in which it is compared and stored."""

import hashlib
import re
from collections.abc import Mapping
from functools import cached_property

import httpx2

from branchline.domain.json_values import Json, encode
from branchline.integrations.models.api import Api
from branchline.integrations.models.chat import Chat
from branchline.integrations.models.credentials import Credentials, fingerprint, is_secret_name
from branchline.integrations.models.embeddings import Embeddings
from branchline.integrations.models.event_streams import parsed, storable
from branchline.integrations.models.messages import Messages
from branchline.integrations.models.responses import Responses

_APIS = (Chat(), Responses(), Embeddings(), Messages())
API_NAMES = frozenset(api.name for api in _APIS)
# Azure names the model in the path.
_DEPLOYMENT = re.compile(r"/deployments/[^/]+$")
_TELLING_HEADERS = ("anthropic-beta", "anthropic-version", "openai-beta")
_PLAIN_PARAMETERS = ("api-version", "beta")


class ModelRequest:
    def __init__(
        self, api: Api, url: httpx2.URL, headers: httpx2.Headers, body: dict[str, Json]
    ) -> None:
        self.api = api
        self.body = body
        """As it was sent, so it may hold keys. Store `canonical`."""
        self._url, self._headers = url, headers

    @property
    def name(self) -> str:
        """`chat`, `responses`, `embeddings` or `messages`."""
        return self.api.name

    @property
    def is_streamed(self) -> bool:
        return self.body.get("stream") is True and self.api.assembly is not None

    @cached_property
    def credentials(self) -> Credentials:
        return Credentials.of(self._url, self._headers, self.body)

    @cached_property
    def canonical(self) -> dict[str, Json]:
        """All that decides the answer, and no key: `path`, `body`, and any `query` or `headers`."""
        deployment = _DEPLOYMENT.search(self._url.path.rstrip("/").removesuffix(self.api.path))
        query = {
            name: value if name in _PLAIN_PARAMETERS else fingerprint(value)
            for name, value in sorted(self._url.params.items())
            if not is_secret_name(name)
        }
        headers = {name: self._headers[name] for name in _TELLING_HEADERS if name in self._headers}
        parts = {
            "path": (deployment[0] if deployment else "") + self.api.path,
            "query": query,
            "headers": headers,
        }
        body = _in_order(self.credentials.removed_from(storable(self.body)))
        return {key: value for key, value in parts.items() if value} | {"body": body}

    @cached_property
    def digest(self) -> str:
        return _hash(encode(self.canonical))[:32]


def api_at(method: str, url: httpx2.URL) -> Api | None:
    path = url.path.rstrip("/")
    return next((api for api in _APIS if path.endswith(api.path) and method == "POST"), None)


def model_request(
    method: str, url: httpx2.URL | str, headers: Mapping[str, str], content: bytes
) -> ModelRequest | None:
    """None for another endpoint, a body that is no JSON object, or a job for the background."""
    url, headers = httpx2.URL(url), httpx2.Headers(headers)
    if (api := api_at(method, url)) is None:
        return None
    try:
        if encoding := headers.get("content-encoding"):
            packed = httpx2.Response(200, headers={"content-encoding": encoding}, content=content)
            content = packed.content
        body = parsed(content)
    except (ValueError, RecursionError, httpx2.DecodingError):
        return None
    if not isinstance(body, dict) or (body.get("background") and not body.get("stream")):
        return None
    return ModelRequest(api, url, headers, body)


def _in_order(value: Json, *, is_ordered: bool = False) -> Json:
    """A model writes a schema's `properties` in the order given, so that order stays."""
    if type(value) is dict:
        return {
            key: _in_order(value[key], is_ordered=key == "properties" and not is_ordered)
            for key in (value if is_ordered else sorted(value))
        }
    return [_in_order(one) for one in value] if type(value) is list else value


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
