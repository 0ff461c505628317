"""A model's errors, stored without keys, and raised again as the classes that they were."""

from typing import Any

import httpx2
from pydantic_ai.durable_exec._model_error_codec import decode_model_error, encode_model_error
from pydantic_ai.exceptions import FallbackExceptionGroup, ModelAPIError
from pydantic_ai.models import Model

from branchline.application.functions.ad_hoc_calls import recorded_error
from branchline.domain.execution.evaluation import Failure
from branchline.domain.json_values import Json
from branchline.integrations.models.credentials import Credentials
from branchline.integrations.models.event_streams import storable
from branchline.integrations.models.replies import is_lasting

_KEY = "modelError"
_HEADERS_KEPT = ("retry-after", "retry-after-ms", "x-should-retry")


def model_failure(error: Exception, credentials: Credentials) -> Failure | None:
    """None for an error that is not of Pydantic AI's classes for a model's."""
    if (encoded := _encoded(error)) is None:
        # They hold what a stream had given, and would come back as plain JSON.
        for name in [name for name in vars(error) if name.startswith("_pydantic_ai")]:
            delattr(error, name)
        return None
    why = Failure(type(error).__name__, credentials.removed_from_error(storable(str(error))))
    why.details[_KEY] = credentials.removed_from_error(storable(encoded))
    return why


def is_about_the_request(error: Exception) -> bool:
    return is_lasting(getattr(error, "status_code", 0), str(error))


def restored_model_error(raised: Exception) -> Exception | None:
    encoded = recorded_error(raised).get(_KEY)
    return _decoded(encoded) if isinstance(encoded, dict) else None


def _encoded(error: BaseException) -> dict[str, Json] | None:
    if isinstance(error, FallbackExceptionGroup):
        members = list(map(_encoded, error.exceptions))
        return {"message": error.message, "members": members} if all(members) else None
    encoded = encode_model_error(error) if isinstance(error, ModelAPIError) else None
    if encoded and (headers := (encoded["state"] or {}).get("headers")):
        encoded["state"]["headers"] = {key: headers[key] for key in _HEADERS_KEPT if key in headers}
    return encoded


def _decoded(encoded: dict[str, Json]) -> Exception | None:
    if "members" not in encoded:
        return decode_model_error(encoded)
    members = list(filter(None, map(_decoded, encoded["members"])))
    return FallbackExceptionGroup(encoded["message"], members) if members else None


def credentials_of(models: list[Model], headers: dict[str, str]) -> Credentials:
    clients: list[Any] = [getattr(model, "client", None) for model in models]
    keys = [getattr(one, name, None) for one in clients for name in ("api_key", "auth_token")]
    named = {f"{at}-key": key for at, key in enumerate(keys) if key and isinstance(key, str)}
    urls = [httpx2.URL(url) for model in models if (url := model.base_url)]
    named |= {f"{at}-password": url.password for at, url in enumerate(urls)}
    for one in clients:  # as a gateway's key is often given
        own = getattr(one, "default_headers", None)
        if isinstance(own, dict):
            named |= {f"{id(one)}-{key}": text for key, text in own.items() if type(text) is str}
    return Credentials.of(httpx2.URL(), headers | named)
