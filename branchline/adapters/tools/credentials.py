"""Putting a service's secret and headers on a request."""

from base64 import b64encode

import httpx2

from branchline.adapters.tools.network import Network
from branchline.application.catalog.ports import ToolError, ToolRequest
from branchline.domain.catalog.settings import Auth, WebConnection, is_header_value

BEARER = Auth(header="Authorization", prefix="Bearer ")
_PROTOCOL_HEADERS = (
    *("host", "content-", "accept", "user-agent", "transfer-encoding"),
    *("anthropic-version", "mcp-", "last-event-id"),
)


def sign(
    outgoing: httpx2.Request, connection: WebConnection, request: ToolRequest, usual: Auth = BEARER
) -> None:
    """The service's own headers win over any that a tool has set."""
    if request.idempotency_key:
        outgoing.headers.setdefault("Idempotency-Key", request.idempotency_key)
    outgoing.headers.update(connection.headers)
    if request.secret is None:
        return
    auth, secret = connection.auth or usual, request.secret.strip()
    if auth.query:
        outgoing.url = outgoing.url.copy_set_param(auth.query, secret)
    elif auth.username:
        pair = b64encode(f"{auth.username}:{secret}".encode()).decode()
        outgoing.headers["Authorization"] = f"Basic {pair}"
    elif auth.header and is_header_value(secret):
        outgoing.headers[auth.header] = auth.prefix + secret
    else:
        message = "The service's secret has characters that cannot go in a header. Rotate it."
        raise ToolError("InvalidSecret", message, permanent=True)


class Signing(httpx2.AsyncBaseTransport):
    """For an SDK. It drops the keys and headers that SDKs take from the environment."""

    def __init__(
        self,
        network: Network,
        connection: WebConnection,
        request: ToolRequest,
        usual: Auth = BEARER,
    ) -> None:
        self._transport = network.transport
        self._arguments = (connection, request, usual)
        self.last_refusal: httpx2.Response | None = None

    def client(self) -> httpx2.AsyncClient:
        """It follows no redirect, so the secret goes to the one host."""
        return httpx2.AsyncClient(transport=self, timeout=None, trust_env=False)

    async def handle_async_request(self, request: httpx2.Request) -> httpx2.Response:
        kept = {k: v for k, v in request.headers.items() if k.startswith(_PROTOCOL_HEADERS)}
        # A copy, because the client logs the URL of its own.
        outgoing = httpx2.Request(request.method, request.url, headers=kept, stream=request.stream)
        sign(outgoing, *self._arguments)
        response = await self._transport.handle_async_request(outgoing)
        if request.method == "POST":
            self.last_refusal = response if response.status_code >= 300 else None
        return response
