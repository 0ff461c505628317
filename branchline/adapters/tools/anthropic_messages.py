"""Anthropic's Messages API."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import anthropic
import httpx2

from branchline.adapters.tools.credentials import Signing
from branchline.adapters.tools.failures import lost
from branchline.adapters.tools.models import UNUSED_KEY, Reply, conversation, model_refusal
from branchline.adapters.tools.network import Network
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.catalog.settings import Auth, ModelConnection, ModelOperation
from branchline.domain.json_values import Json

_ANTHROPIC = "https://api.anthropic.com"
_API_KEY = Auth(header="X-Api-Key")
_DEFAULT_MAX_TOKENS = 4096
_INPUT_COUNTS = ("input_tokens", "cache_creation_input_tokens", "cache_read_input_tokens")


class Adapter:
    def __init__(self, network: Network) -> None:
        self._network = network

    async def call(self, request: ToolRequest) -> Json:
        operation, reply = ModelOperation.model_validate(request.operation), Reply(request)
        messages = conversation(operation, request.input)
        asked: dict[str, Any] = {
            "model": operation.model,
            "max_tokens": operation.max_tokens or _DEFAULT_MAX_TOKENS,
            "messages": [one for one in messages if one["role"] != "system"],
            "extra_body": dict(operation.options),
        }
        if system := [str(one["content"]) for one in messages if one["role"] == "system"]:
            asked["system"] = "\n\n".join(system)
        if request.output_schema is not None:
            others = asked["extra_body"].pop("output_config", {})
            asked["output_config"] = others | {"format": _format(request.output_schema)}
        async with self._client(request) as client:
            if operation.stream:
                async with await client.messages.create(**asked, stream=True) as events:
                    await _follow(reply, events)
            else:
                message = await client.messages.create(**asked)
                request.report_tokens(_input_tokens(message.usage), message.usage.output_tokens)
                reply.add("".join(block.text for block in message.content if block.type == "text"))
                reply.stop = message.stop_reason
        return reply.output()

    async def check(self, request: ToolRequest) -> None:
        async with self._client(request) as client:
            await client.models.list(limit=1)

    @asynccontextmanager
    async def _client(self, request: ToolRequest) -> AsyncIterator[anthropic.AsyncAnthropic]:
        connection = ModelConnection.model_validate(request.connection)
        try:
            async with anthropic.AsyncAnthropic(
                api_key=UNUSED_KEY,
                base_url=connection.base_url or _ANTHROPIC,
                max_retries=0,
                timeout=connection.timeout + 1,
                http_client=Signing(self._network, connection, request, _API_KEY).client(),
            ) as client:
                yield client
        except anthropic.APIStatusError as error:
            raise model_refusal(error.response, error.body) from None
        except (anthropic.APIConnectionError, httpx2.RequestError) as error:
            raise lost(error) from None
        except (anthropic.APIError, ValueError, AttributeError, TypeError) as error:
            raise ToolError(
                "InvalidReply", f"The reply is unusable: {error}", permanent=False
            ) from None


async def _follow(reply: Reply, events: Any) -> None:
    given = 0
    async for event in events:
        if event.type == "message_start":
            given = _input_tokens(event.message.usage)
            reply.request.report_tokens(given, 0)
        elif event.type == "content_block_delta" and event.delta.type == "text_delta":
            reply.add(event.delta.text)
        elif event.type == "message_delta":
            reply.stop = event.delta.stop_reason
            reply.request.report_tokens(
                _input_tokens(event.usage) or given, event.usage.output_tokens
            )


def _input_tokens(usage: object) -> int:
    return sum(getattr(usage, name, None) or 0 for name in _INPUT_COUNTS)


def _format(schema: Json) -> Json:
    """The API takes only part of JSON Schema. The whole is checked on the output afterwards."""
    try:
        return {"type": "json_schema", "schema": anthropic.transform_schema(schema)}
    except Exception as error:
        message = f"Anthropic's structured output cannot use this outputSchema: {error}"
        raise ToolError("InvalidSchema", message, permanent=True) from None
