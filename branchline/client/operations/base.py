"""How an operation asks its backend for a field.

Each takes a path (see `documents`), the type of the result, and the arguments in snake case.
"""

import random
import re
import zlib
from collections.abc import AsyncGenerator, Awaitable, Mapping
from contextlib import aclosing
from typing import Any, TypeVar

from msgspec import convert

from branchline.client import backend
from branchline.client.documents import Page, as_variables, capitalised, document, fields_of, plain
from branchline.domain.errors import BadInput, NotFound, Timeout, Unavailable
from branchline.domain.json_values import Json

T = TypeVar("T")

UNKNOWN_FIELD = re.compile(r"Cannot query field '(\w+)'")


class TextSoFar:
    """What a subscriber has had of some texts. A new connection sends each from its start."""

    def __init__(self) -> None:
        self._had: dict[str, tuple[int, int]] = {}
        """The length and checksum of each."""
        self._resent: set[str] = set()

    def reconnect(self) -> None:
        self._resent = set(self._had)

    def take(self, key: str, text: str, restart: bool) -> tuple[str, bool]:
        """What is new in a chunk, and whether the text begins again with it."""
        length, checksum = self._had.get(key, (0, 0))
        if key in self._resent:
            self._resent.remove(key)
            restart = len(text) < length or zlib.crc32(text[:length].encode()) != checksum
            text = text if restart else text[length:]
        if restart:
            length, checksum = 0, 0
        self._had[key] = length + len(text), zlib.crc32(text.encode(), checksum)
        return text, restart


class Operations:
    def __init__(self, backend: backend.Backend) -> None:
        self._backend = backend

    async def graphql(self, query: str, /, **variables: Any) -> Any:
        """Run any query or mutation of the API, and return its `data`."""
        return await self._backend.send(query, plain(variables), is_own=False)

    async def _query(self, path: str, result: type[T], /, **arguments: object) -> T:
        """Null raises NotFound."""
        found: T | None = await self._ask("query", path, result, arguments)
        if found is None:
            raise _missing(fields_of(path)[0][0], arguments)
        return found

    def _find(self, path: str, result: type[T], /, **arguments: object) -> Awaitable[T | None]:
        """The last field of the path may be null."""
        return self._ask("query", path, result, arguments)

    def _mutate(self, path: str, result: type[T], /, **fields: object) -> Awaitable[T]:
        """A bare name will do for a mutation whose input type is named after it."""
        return self._ask("mutation", path, result, fields)

    async def _each(self, path: str, item: type[T], /, **arguments: object) -> AsyncGenerator[T]:
        async for page in self._pages(path, item, **arguments):
            for one in page:
                yield one

    async def _pages(
        self, path: str, item: type[T], /, **arguments: object
    ) -> AsyncGenerator[list[T]]:
        if shortcut := self._backend.shortcut(path):
            pages = shortcut(arguments)
            while (items := await self._backend.waiting.call(next, pages, None)) is not None:
                yield items
            return
        while True:
            page = await self._query(path, Page[item], **arguments)  # type: ignore[valid-type]
            yield page.nodes
            if not page.page_info.has_next_page:
                return
            arguments["after"] = page.page_info.end_cursor

    async def _follow(
        self, path: str, result: type[T], arguments: Mapping[str, object], seen: TextSoFar
    ) -> AsyncGenerator[T]:
        """A subscription, made again with the latest `arguments` whenever its connection breaks.

        Only one that has never connected gives up.
        """
        (sleep, _), has_connected, failures = self._backend.waiting.alarm(), False, 0
        while True:
            variables = as_variables(arguments)
            query = document("subscription", path, result, tuple(variables))  # type: ignore[arg-type]
            try:
                async with aclosing(self._backend.subscribe(query, variables)) as results:
                    async for data in results:
                        has_connected, failures = True, 0
                        yield convert(data[fields_of(path)[0][0]], result)
                return
            except (Unavailable, Timeout) as error:
                has_connected |= isinstance(error, backend.Disconnected)
                if not error.retryable or (not has_connected and failures == len(backend.PAUSES)):
                    raise
            pause = backend.PAUSES[min(failures, len(backend.PAUSES) - 1)]
            await sleep(pause * random.uniform(0.75, 1.25))
            failures += 1
            seen.reconnect()

    def _ask(self, kind: str, path: str, result: Any, arguments: Json) -> Awaitable[Any]:
        if shortcut := self._backend.shortcut(path):
            return self._backend.waiting.call(shortcut, arguments)
        return self._ask_the_api(kind, path, result, arguments)

    async def _ask_the_api(self, kind: str, path: str, result: Any, arguments: Json) -> Any:
        variables = as_variables(arguments)
        if kind == "mutation":
            variables = {"input": variables}
            path = path if "(" in path else f"{path}(input: {capitalised(path)}Input!)"
        found = await self._send(kind, path, result, variables)
        *outer, last = (name for name, _ in fields_of(path))
        for name in outer:
            if (found := found[name]) is None:
                raise _missing(name, arguments)
        return None if found[last] is None else convert(found[last], result)

    async def _send(self, kind: str, path: str, result: Any, variables: dict[str, Json]) -> Json:
        """An older server names a field that it lacks before it runs anything."""
        unknown: tuple[str, ...] = ()
        while True:
            query = document(kind, path, result, tuple(variables), unknown)
            try:
                return await self._backend.send(query, variables, is_own=True)
            except BadInput as error:
                named = UNKNOWN_FIELD.match(error.message)
                if named is None or named[1] in unknown:
                    raise
                unknown += (named[1],)


def _missing(noun: str, arguments: Mapping[str, object]) -> NotFound:
    return NotFound(f"There is no {noun} {arguments.get('id')}.", field="id")
