"""A request to a model, as a call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import httpx2
from pydantic_ai import ModelResponse, PartDeltaEvent, PartStartEvent, TextPart, TextPartDelta
from pydantic_ai.capabilities import AbstractCapability
from pydantic_ai.durable_exec import DurableOperation, ModelRequestParams
from pydantic_ai.exceptions import ModelConnectionError
from pydantic_ai.models import Model
from pydantic_ai.models.fallback import FallbackModel
from pydantic_ai.models.wrapper import WrapperModel

from branchline.application.execution.handlers import current_call, running_call
from branchline.application.functions.bodies import Body
from branchline.application.functions.waiters import Waiter
from branchline.domain.errors import BadInput
from branchline.domain.execution.model_usage import uncounted
from branchline.domain.json_values import Json
from branchline.integrations.models.credentials import Credentials, is_secret_name
from branchline.integrations.pydantic_ai.calls import AgentCall
from branchline.integrations.pydantic_ai.errors import (
    credentials_of,
    is_about_the_request,
    model_failure,
)
from branchline.integrations.pydantic_ai.shapes import stored
from branchline.integrations.pydantic_ai.stamps import note_reply
from branchline.integrations.pydantic_ai.states import code_of, state_of

_WITHOUT_BEARING = {"timeout", "request_timeout", "first_event_timeout", "max_retries"}
_NO_SETTINGS = {"last_model_request_parameters", "client", "wrapped", "models"}
_UNDATED = "1970-01-01T00:00:00Z"
_PROMISES_AN_END = "openai_chat_streaming_requires_finish_reason"

_write: ContextVar[Callable[[str], None] | None] = ContextVar("write", default=None)
_held: ContextVar[Model | None] = ContextVar("held", default=None)


class HeldModel(str):
    """A model's id, which is all that Pydantic AI passes to a call, with the model itself."""

    model: Model
    is_named: bool
    """A run closes a model that it built from a name, on its own loop. A call builds another."""

    def __new__(cls, model: Model, name: str | None = None) -> Self:
        made = super().__new__(cls, name or model.model_id)
        made.model, made.is_named = model, name is not None
        return made

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    def hold(self) -> Model:
        _held.set(self.model)
        return self.model

    @staticmethod
    def holds(model: Model) -> bool:
        return _held.get() is model


def model_call(
    body: Body,
    operation: DurableOperation[Any, Any, Any],
    params: ModelRequestParams,
    *,
    is_streamed: bool,
) -> AgentCall:
    async def make(waiter: Waiter) -> Json:
        credentials = credentials_of(_models(params), _headers(params))
        with reporting(shows_text=True) as report:
            try:
                result = await operation.handler(params)
                response: ModelResponse = getattr(result, "response", result)
                report(response)
                is_whole = not is_streamed or _has_its_end(response, params)
            except Exception as error:
                waiter.is_reusable = is_about_the_request(error)
                raise model_failure(error, credentials) or error from None
        waiter.is_reusable = is_whole and response.finish_reason != "error"
        waiter.is_reusable &= response.state == "complete"
        dumped: Any = operation.result_codec.dump(result)
        dumped = dumped.pop("response", {}) | dumped
        kept = {key: value for key, value in dumped.items() if value is not None}
        return credentials.removed_from(kept)

    def load(output: Json) -> Any:
        response = {"timestamp": _UNDATED} | _filled(output, len(params.messages))
        mode = response.pop("output_mode", None)
        whole = {"response": response, "output_mode": mode} if mode and is_streamed else response
        result = operation.result_codec.load(whole)
        note_reply(params.run_context, getattr(result, "response", result), is_streamed=is_streamed)
        return result

    given = model_input(params) | ({"stream": True} if is_streamed else {})
    headers = {name: one for name, one in _headers(params).items() if not is_secret_name(name)}
    unstored = [sorted(headers.items()), [url.path for url in _urls(params)]]
    return AgentCall("model", given, make, load, unstored, model_code(body, params))


def model_input(params: ModelRequestParams) -> dict[str, Json]:
    messages, instructions = stored(params.messages), None
    for message in messages:  # each request repeats them
        if message["kind"] == "request":
            said = message.pop("instructions", None)
            message |= {} if said == instructions else {"instructions": said}
            instructions = said
    settings = stored(_settings(params))
    for name in (*_WITHOUT_BEARING, "extra_headers"):
        settings.pop(name, None)
    if "extra_body" in settings:
        settings["extra_body"] = Credentials(()).removed_from(settings["extra_body"])
    given = {
        "model": _models(params)[0].model_id,
        "host": ", ".join(dict.fromkeys(url.netloc.decode() for url in _urls(params))),
        "messages": messages,
        "parameters": stored(params.model_request_parameters),
        "settings": dict(sorted(settings.items())),
    }
    return {key: value for key, value in given.items() if value}


def model_code(body: Body, params: ModelRequestParams) -> Json:
    """A model may be the project's own function or class, and so may one that wraps it."""
    found: list[Json] = []
    for model in _models(params):
        kind = type(model)
        found.append(code_of(body, kind))
        for name, value in sorted(vars(model).items()):
            is_setting = name == "_profile" or not (name.startswith("_") or name in _NO_SETTINGS)
            if is_setting and not isinstance(getattr(kind, name, None), cached_property):
                found.append(code_of(body, value) if callable(value) else state_of(value))
        if model is not _models(params)[0]:
            own = {**(model.settings or {})}
            found.append(state_of({key: own[key] for key in sorted(own) if key != "extra_headers"}))

    def note(capability: AbstractCapability[Any]) -> None:
        if type(capability).get_wrapper_model is not AbstractCapability.get_wrapper_model:
            found.extend((code_of(body, type(capability)), state_of(vars(capability))))

    if root := params.run_context.root_capability:
        root.apply(note)
    return found


@contextmanager
def reporting(*, shows_text: bool) -> Iterator[Callable[[ModelResponse], None]]:
    """The model may have Branchline's HTTP client, which must not report the same again."""
    call = current_call()

    def report(response: ModelResponse) -> None:
        usage = response.usage
        if usage.input_tokens or usage.output_tokens:
            counts = usage.input_tokens, usage.output_tokens, usage.cache_read_tokens
            call.report_usage(response.model_name, *counts, usage.cache_write_tokens)
        else:
            call._spend(uncounted(response.model_name))

    quiet = replace(call, _spend=_drop, _write=_drop if shows_text else call._write)
    one, other = running_call.set(quiet), _write.set(call.stream_text)
    try:
        yield report
    finally:
        running_call.reset(one)
        _write.reset(other)


def show(event: object) -> None:
    if write := _write.get():
        if isinstance(event, PartStartEvent) and isinstance(event.part, TextPart):
            write(event.part.content)
        elif isinstance(event, PartDeltaEvent) and isinstance(event.delta, TextPartDelta):
            write(event.delta.content_delta)


def _has_its_end(response: ModelResponse, params: ModelRequestParams) -> bool:
    """Pydantic AI goes on with a stream that just stops. This raises, unless that may be usual."""
    message = "The stream stopped before its end."
    if response.state != "incomplete":
        chats = [one for one in _models(params) if _is_a(one, "OpenAIChatModel")]
        chat = next((one for one in chats if one.system == response.provider_name), None)
        # It makes up a finish reason for a chat, but not among the provider's details.
        if chat is None or (response.provider_details or {}).keys() & {"finish_reason", "refusal"}:
            return True
        if _is_a(chat, "SnowflakeModel") or chat.profile.get(_PROMISES_AN_END) is False:
            return False
        message += (
            f" If this server never sends a finish reason, put {_PROMISES_AN_END}=False in the "
            "model's profile."
        )
    raise ModelConnectionError(response.model_name or "", message, phase="read")


def _is_a(model: Model, kind: str) -> bool:
    """Importing the class needs its provider's SDK."""
    return any(one.__name__ == kind for one in type(model).__mro__)


def _drop(_: object) -> None:
    return


def _filled(output: Json, position: int) -> dict[str, Json]:
    """With what an edit left out. A tool call would otherwise get a new id on each replay."""
    if isinstance(output, str):
        return {"parts": [{"part_kind": "text", "content": output}]}
    parts = output.get("parts") if isinstance(output, dict) else None
    if not (isinstance(parts, list) and all(isinstance(one, dict) for one in parts)):
        raise BadInput("Expected text, or a ModelResponse with a list of `parts`.")
    for index, part in enumerate(parts):
        part.setdefault("part_kind", "tool-call" if "tool_name" in part else "text")
        if part["part_kind"] == "tool-call":
            part.setdefault("tool_call_id", f"edited_{position}_{index}")
    return dict(output)


def _models(params: ModelRequestParams) -> list[Model]:
    """The request's, and then those that it wraps or falls back on."""
    assert isinstance(params.model_id, HeldModel)
    found = [params.model_id.model]
    for one in found:
        if isinstance(one, WrapperModel):
            found.append(one.wrapped)
        elif isinstance(one, FallbackModel):
            found += one.models
    return found


def _urls(params: ModelRequestParams) -> list[httpx2.URL]:
    return [httpx2.URL(url) for one in _models(params) if (url := one.base_url)]


def _settings(params: ModelRequestParams) -> dict[str, Any]:
    return {**(_models(params)[0].settings or {}), **(params.model_settings or {})}


def _headers(params: ModelRequestParams) -> dict[str, str]:
    return dict(_settings(params).get("extra_headers") or {})
