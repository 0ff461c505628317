"""Connecting to Graphiti's database, for one use: a driver belongs to one event loop."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from urllib.parse import unquote, urlsplit

import neo4j.exceptions
import redis.exceptions
from falkordb.asyncio.graph import AsyncGraph
from graphiti_core.driver.driver import GraphDriver
from graphiti_core.driver.falkordb_driver import FalkorDriver
from graphiti_core.driver.neo4j_driver import Neo4jDriver
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from branchline.domain.catalog.settings import FALKOR_SCHEMES, NEO4J_SCHEMES
from branchline.domain.errors import BadInput, Unavailable

_CONNECT_SECONDS, _REPLY_SECONDS = 2, 30
_OUTAGES = (
    OSError,
    redis.exceptions.ConnectionError,
    redis.exceptions.TimeoutError,
    neo4j.exceptions.AuthError,
    neo4j.exceptions.DriverError,
    neo4j.exceptions.TransientError,
)


class _Falkor(Redis):
    """All that Graphiti needs of FalkorDB's own client, which cannot be made with redis 8.2."""

    def select_graph(self, name: str) -> AsyncGraph:
        return AsyncGraph(self, name)


class Database:
    def __init__(self, url: str) -> None:
        try:
            self._url = urlsplit(url)
            self._port = self._url.port
            is_valid = self._url.hostname and self._url.scheme in FALKOR_SCHEMES + NEO4J_SCHEMES
        except ValueError:
            is_valid = False
        if not is_valid:
            raise BadInput(
                "BRANCHLINE_KNOWLEDGE is a URL such as falkor://:password@host:6379 "
                "or neo4j://user:password@host:7687/database."
            )

    @asynccontextmanager
    async def connected(self, group_id: str) -> AsyncIterator[GraphDriver]:
        try:
            # On a thread, where it finds no loop on which to begin making indexes unasked.
            driver = await asyncio.to_thread(self._driver, group_id)
            try:
                if isinstance(driver, Neo4jDriver):  # a query would retry for half a minute
                    await driver.client.verify_connectivity()
                yield driver
            finally:
                await driver.close()  # type: ignore[no-untyped-call]
        except _OUTAGES as error:
            message = f"The knowledge store cannot be reached: {type(error).__name__}."
            raise Unavailable(message) from None

    def _driver(self, group_id: str) -> GraphDriver:
        url = self._url
        user, password = (unquote(part) if part else None for part in (url.username, url.password))
        if url.scheme in NEO4J_SCHEMES:
            address = f"{url.scheme}://{url.netloc.rpartition('@')[2]}"
            return Neo4jDriver(address, user, password, url.path.strip("/") or "neo4j")
        client = _Falkor(
            host=url.hostname or "",
            port=self._port or 6379,
            username=user,
            password=password,
            ssl=url.scheme in ("falkors", "rediss"),
            socket_connect_timeout=_CONNECT_SECONDS,
            socket_timeout=_REPLY_SECONDS,
            retry=Retry(NoBackoff(), 0),
            decode_responses=True,
            protocol=2,
        )
        # There Graphiti keeps each group in a graph of its own.
        return FalkorDriver(falkor_db=client, database=group_id)
