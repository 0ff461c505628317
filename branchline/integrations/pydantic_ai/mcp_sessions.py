"""One run's connection to an MCP server."""

import asyncio
from contextlib import AsyncExitStack
from contextvars import Context
from typing import Any

from pydantic_ai.toolsets import AbstractToolset


class Session:
    """The first call that is made opens it, so a replay that makes none needs no server."""

    def __init__(self, toolset: AbstractToolset[Any]) -> None:
        self._toolset = toolset
        self._entered = AsyncExitStack()
        self._loop: asyncio.AbstractEventLoop | None = None

    async def open(self) -> None:
        """The toolset counts those who have entered it, so calls that overlap may each do so."""
        if self._loop is None:
            await self._entered.enter_async_context(self._toolset)
            self._loop = asyncio.get_running_loop()

    async def close(self) -> None:
        """Where it was opened, and apart from the function, whose timers would be recorded."""
        loop, self._loop = self._loop, None
        if loop and loop.is_running():
            closed = Context().run(asyncio.run_coroutine_threadsafe, self._entered.aclose(), loop)
            await asyncio.shield(asyncio.wrap_future(closed))
