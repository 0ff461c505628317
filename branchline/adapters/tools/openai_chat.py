"""Chat completions, from OpenAI or any server that speaks its protocol."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import httpx2
import openai

from branchline.adapters.tools.credentials import Signing
from branchline.adapters.tools.failures import lost
from branchline.adapters.tools.models import UNUSED_KEY, Reply, conversation, model_refusal
from branchline.adapters.tools.network import Network
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.catalog.settings import ModelConnection, ModelOperation
from branchline.domain.json_values import Json

_OPENAI = "https://api.openai.com/v1"


class Adapter:
    def __init__(self, network: Network) -> None:
        self._network = network

    async def call(self, request: ToolRequest) -> Json:
        operation, reply = ModelOperation.model_validate(request.operation), Reply(request)
        asked: dict[str, Any] = {
            "model": operation.model,
            "messages": conversation(operation, request.input),
            "extra_body": operation.options,
        }
        if operation.max_tokens:
            # OpenAI's newer models refuse the old name, and many other servers know only that.
            is_openai = (request.connection.get("baseUrl") or _OPENAI).startswith(_OPENAI)
            asked["max_completion_tokens" if is_openai else "max_tokens"] = operation.max_tokens
        if request.output_schema is not None:
            wanted = {"name": "output", "schema": request.output_schema, "strict": operation.strict}
            asked["response_format"] = {"type": "json_schema", "json_schema": wanted}
        async with self._client(request) as client:
            create = client.chat.completions.create
            if operation.stream:
                chunks = await create(**asked, stream=True, stream_options={"include_usage": True})
                async with chunks:
                    async for chunk in chunks:
                        _take(reply, chunk, "delta")
            else:
                _take(reply, await create(**asked), "message")
        return reply.output()

    async def check(self, request: ToolRequest) -> None:
        async with self._client(request) as client:
            await client.models.list()

    @asynccontextmanager
    async def _client(self, request: ToolRequest) -> AsyncIterator[openai.AsyncOpenAI]:
        connection = ModelConnection.model_validate(request.connection)
        try:
            async with openai.AsyncOpenAI(
                api_key=UNUSED_KEY,
                base_url=connection.base_url or _OPENAI,
                max_retries=0,
                timeout=None,
                http_client=Signing(self._network, connection, request).client(),
            ) as client:
                yield client
        except openai.APIStatusError as error:
            raise model_refusal(error.response, error.body) from None
        except (openai.APIConnectionError, httpx2.RequestError) as error:
            raise lost(error) from None
        except (openai.APIError, ValueError) as error:
            raise ToolError(
                "InvalidReply", f"The reply is unusable: {error}", permanent=False
            ) from None


def _take(reply: Reply, part: Any, holder: str) -> None:
    """The SDK does not check what a server sends, so any attribute may be missing."""
    if usage := getattr(part, "usage", None):
        reply.request.report_tokens(usage.prompt_tokens, usage.completion_tokens)
    for choice in (getattr(part, "choices", None) or ())[:1]:
        message = getattr(choice, holder, None)
        declined = getattr(message, "refusal", None)
        reply.add(declined or getattr(message, "content", None))
        whole = "stop" if holder == "message" else None
        reply.stop = reply.stop or ("refusal" if declined else choice.finish_reason or whole)
