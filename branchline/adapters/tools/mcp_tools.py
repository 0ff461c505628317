"""The tools of an MCP server, over streamable HTTP or a command's standard input and output."""

import os
import shlex
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, cast

from mcp import Client, MCPError, StdioServerParameters, stdio_client
from mcp.client.streamable_http import streamable_http_client
from mcp.shared.exceptions import ConnectionClosedError

from branchline.adapters.tools.credentials import Signing
from branchline.adapters.tools.failures import bad_input, lost, refusal
from branchline.adapters.tools.network import Network
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.catalog.settings import McpConnection, McpOperation
from branchline.domain.json_values import Json

# Not the user's to name: some variables make a program load other code.
SECRET_VARIABLE = "BRANCHLINE_SECRET"
# JSON-RPC's codes for a request that is itself at fault.
_LASTING = (-32700, -32600, -32601, -32602)


class Adapter:
    """Each call has a session of its own, so no two users ever share one."""

    def __init__(self, network: Network) -> None:
        self._network = network

    async def call(self, request: ToolRequest) -> Json:
        if not isinstance(request.input, dict):
            raise bad_input("The input of an MCP tool is an object of arguments.")
        name = McpOperation.model_validate(request.operation).tool
        meta = cast(Any, {"idempotencyKey": request.idempotency_key})
        async with self._session(request) as client:
            result = await client.call_tool(name, request.input, meta=meta)
        text = "\n".join(block.text for block in result.content if block.type == "text")
        if result.is_error:
            raise ToolError("ToolFailed", text or "The tool reported an error.", permanent=True)
        if result.structured_content is not None:
            return result.structured_content
        dump = {"mode": "json", "by_alias": True, "exclude_none": True}
        others = [one.model_dump(**cast(Any, dump)) for one in result.content if one.type != "text"]
        return {"text": text} | ({"content": others} if others else {})

    async def check(self, request: ToolRequest) -> None:
        async with self._session(request) as client:
            await client.list_tools()

    @asynccontextmanager
    async def _session(self, request: ToolRequest) -> AsyncIterator[Client]:
        connection = McpConnection.model_validate(request.connection)
        signing = Signing(self._network, connection, request)
        try:
            async with AsyncExitStack() as stack:
                if connection.url:
                    http = await stack.enter_async_context(signing.client())
                    most = self._network.max_reply_bytes
                    streams = streamable_http_client(
                        connection.url, http_client=http, max_sse_event_size=most
                    )
                else:
                    # What it prints could hold the secret.
                    nowhere = stack.enter_context(open(os.devnull, "w"))  # noqa: ASYNC230, PTH123, SIM115
                    streams = stdio_client(self._command(connection, request.secret), nowhere)
                yield await stack.enter_async_context(Client(streams, cache=None))
        except Exception as error:
            raise _judged(error, signing) from None

    def _command(self, connection: McpConnection, secret: str | None) -> StdioServerParameters:
        if connection.command not in self._network.commands:
            message = "This command is not one that the operator lists in BRANCHLINE_MCP_COMMANDS."
            raise ToolError("CommandRefused", message, permanent=True)
        program, *arguments = shlex.split(connection.command or "")
        given = {} if secret is None else {SECRET_VARIABLE: secret}
        return StdioServerParameters(command=program, args=arguments, env=given)


def _judged(error: BaseException, signing: Signing) -> ToolError:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if not isinstance(error, MCPError) or isinstance(error, ConnectionClosedError):
        return lost(error)
    if signing.last_refusal is not None:
        return refusal(signing.last_refusal, error.message)
    return ToolError("ServiceRefused", error.message, permanent=error.code in _LASTING)
