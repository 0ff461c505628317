"""Operations over graphql-transport-ws. Strawberry speaks the protocol; we run what it carries."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from dataclasses import dataclass
from typing import Any, cast

from graphql import OperationType
from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState
from strawberry.asgi import ASGIWebSocketAdapter, GraphQL
from strawberry.exceptions import ConnectionRejectionError
from strawberry.http.exceptions import NonJsonMessageReceived, NonTextMessageReceived
from strawberry.schema import BaseSchema
from strawberry.subscriptions import GRAPHQL_TRANSPORT_WS_PROTOCOL
from strawberry.types import ExecutionResult
from strawberry.types.unset import UNSET, UnsetType

from branchline.domain.errors import BranchlineError
from branchline.domain.history.events import Trace
from branchline.domain.json_values import Json, encode
from branchline.schema.api import Api, Operation, refused
from branchline.schema.context import Client
from branchline.server.auth import Authenticator
from branchline.server.metrics import Metrics
from branchline.server.parameters import read_large_json, read_request
from branchline.settings import Settings

# Standard clients reconnect after this code, and ask their application for a token again.
_FORBIDDEN = 4403
_CLOSING_SECONDS = 5


@dataclass
class _Session:
    trace: Trace
    expiry: asyncio.Timeout
    connection_params: Json = None
    client: Client | None = None


class _Operations:
    """Stands where Strawberry's protocol handler expects a schema."""

    def __init__(self, api: Api, metrics: Metrics) -> None:
        self._api = api
        self._metrics = metrics

    async def stream(
        self,
        query: Json,
        variable_values: Json,
        context_value: _Session,
        operation_name: Json,
        **_: object,
    ) -> AsyncGenerator[ExecutionResult]:
        parameters = {"query": query, "variables": variable_values, "operationName": operation_name}
        return self._counted(self._results(parameters, cast(Client, context_value.client)))

    async def _results(self, parameters: Json, client: Client) -> AsyncGenerator[ExecutionResult]:
        try:
            operation = await self._api.prepare(read_request(parameters), client)
        except Exception as error:
            operation = refused([error], client.caller.trace)
        if not isinstance(operation, Operation):
            yield operation
            return
        self._metrics.operations.labels(operation.kind.value).inc()
        if operation.kind is OperationType.QUERY:
            async with client.turns:
                yield await self._api.execute(operation)
            return
        if operation.kind is OperationType.MUTATION:
            yield await self._api.execute(operation)
            return
        async with aclosing(self._api.subscribe(operation)) as results:
            async for result in results:
                yield result

    async def _counted(
        self, results: AsyncGenerator[ExecutionResult]
    ) -> AsyncGenerator[ExecutionResult]:
        async with aclosing(results):
            async for result in results:
                self._metrics.count_errors(result.errors)
                yield result


class _Messages(ASGIWebSocketAdapter):
    async def iter_json(self, *, ignore_parsing_errors: bool = False) -> AsyncGenerator[object]:
        with suppress(WebSocketDisconnect):
            while self.ws.application_state is not WebSocketState.DISCONNECTED:
                try:
                    yield _checked(await read_large_json(await self.ws.receive_text(), "message"))
                except KeyError:
                    raise NonTextMessageReceived from None
                except BranchlineError:
                    raise NonJsonMessageReceived from None


class GraphQLOverSockets(GraphQL[Any, None]):
    websocket_adapter_class = _Messages

    def __init__(
        self, api: Api, authenticator: Authenticator, metrics: Metrics, settings: Settings
    ) -> None:
        super().__init__(
            cast(BaseSchema, _Operations(api, metrics)),
            subscription_protocols=[GRAPHQL_TRANSPORT_WS_PROTOCOL],
            allowed_origins=settings.cors_origins,
            max_subscriptions_per_connection=settings.max_socket_operations,
        )
        self._authenticator = authenticator
        self._settings = settings

    async def endpoint(self, socket: WebSocket) -> None:
        try:
            async with asyncio.timeout(None) as expiry:
                await self.run(socket, context=_Session(socket.scope["trace"], expiry))
        except TimeoutError:
            # Its operations have stopped. A peer that reads nothing is not waited for.
            with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
                await asyncio.wait_for(socket.close(_FORBIDDEN, "Token expired"), _CLOSING_SECONDS)

    async def on_ws_connect(self, context: _Session) -> UnsetType:
        given = {name.lower(): value for name, value in context.connection_params.items()}
        try:
            credentials = await self._authenticator.authenticate(
                given.get("authorization"), context.trace
            )
        except BranchlineError:
            raise ConnectionRejectionError from None
        context.client = Client(
            credentials.caller, None, self._settings.require_idempotency_key, given.get("x-act-as")
        )
        seconds_left = credentials.expires_at - time.time()
        context.expiry.reschedule(asyncio.get_running_loop().time() + seconds_left)
        return cast(UnsetType, UNSET)

    def encode_json(self, data: object) -> str:
        return encode(data).decode()


def _checked(message: Json) -> Json:
    # The handler closes the socket properly for this error, and trusts a message's shape.
    if not isinstance(message, dict) or not _is_short(message.get("type")):
        raise NonJsonMessageReceived
    if message.get("payload") is None:
        message["payload"] = {}
    if not isinstance(message["payload"], dict) or not _is_short(message.get("id", "")):
        raise NonJsonMessageReceived
    return message


def _is_short(name: object) -> bool:
    """Whether it fits in the reason of a close frame, which the handler may quote it in."""
    return isinstance(name, str) and name.isprintable() and len(name.encode()) <= 90
