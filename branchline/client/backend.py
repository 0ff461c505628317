"""What the operations are sent to: a server, or a store in this process."""

import asyncio
import copy
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Callable, Coroutine
from concurrent.futures import Future
from contextlib import AbstractContextManager, aclosing, nullcontext
from typing import Any, TypeVar

from branchline.client.waiting import Blocking, Suspending, Waiting, background_loop
from branchline.domain.errors import Unavailable
from branchline.domain.json_values import Json

T = TypeVar("T")

PAUSES: tuple[float, ...] = (0.2, 1.0, 3.0)
"""The seconds between tries."""


class Disconnected(Unavailable):
    """A subscription's connection broke after the server had accepted it."""


class Backend(ABC):
    def __init__(self, waiting: Waiting) -> None:
        self.waiting = waiting
        self.loop: Callable[[], asyncio.AbstractEventLoop] = background_loop
        self._subscriptions: set[asyncio.Task[Any] | None] = set()
        self._is_closed = False

    @abstractmethod
    async def send(self, query: str, variables: dict[str, Json], *, is_own: bool) -> Json:
        """A query's or a mutation's data. `is_own` says that the client wrote the document."""

    @abstractmethod
    def _results(self, query: str, variables: dict[str, Json]) -> AsyncGenerator[Json]:
        """The data of each of a subscription's results. This runs on `loop`."""

    def shortcut(self, path: str) -> Callable[..., Any] | None:
        """A function that gives a path's result without GraphQL. It may block."""
        return None

    def blocking(self) -> "Backend":
        """The same connection, for queries and mutations from a thread that may block."""
        twin = copy.copy(self)
        twin.waiting = Blocking()
        return twin

    def on_stop(self, branch_id: str, tell: Callable[[], None]) -> AbstractContextManager[None]:
        """Within this, `tell` may be called when the branch stops working."""
        return nullcontext()

    async def subscribe(self, query: str, variables: dict[str, Json]) -> AsyncGenerator[Json]:
        loop, queue = self.loop(), asyncio.Queue[Json]()

        async def pump() -> None:
            self._subscriptions.add(task := asyncio.current_task())
            try:
                if not self._is_closed:
                    async with aclosing(self._results(query, variables)) as results:
                        async for data in results:
                            queue.put_nowait(data)
                            await queue.join()
            finally:
                self._subscriptions.discard(task)
                queue.put_nowait(None)

        async def take() -> Json:
            data = await queue.get()
            queue.task_done()
            return data

        pumping = asyncio.run_coroutine_threadsafe(pump(), loop)
        try:
            while (data := await self._on_loop(take())) is not None:
                yield data
            if self._is_closed:
                raise Unavailable("The client has been closed.").lasting()
            await self.waiting.result(pumping)
        finally:
            if not loop.is_closed():
                pumping.cancel()  # with no wait, as the garbage collector may do this on any thread

    async def close(self) -> None:
        self._is_closed = True
        if self._subscriptions:
            await self._on_loop(self._end_subscriptions())

    async def _end_subscriptions(self) -> None:
        # A forked child also inherits its parent's, which are on another loop.
        if tasks := asyncio.all_tasks() & self._subscriptions:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _on_loop(self, work: Coroutine[Any, Any, T]) -> T:
        return await self.waiting.result(asyncio.run_coroutine_threadsafe(work, self.loop()))


class Pending(Backend):
    """It passes everything to a backend that is still being opened, or raises why there is none."""

    def __init__(self) -> None:
        super().__init__(Suspending())
        self.opened = Future[Backend | str]()
        self.opened.set_running_or_notify_cancel()  # so that one who stops waiting cannot cancel it

    async def send(self, query: str, variables: dict[str, Json], *, is_own: bool) -> Json:
        return await (await self._backend()).send(query, variables, is_own=is_own)

    async def _results(self, query: str, variables: dict[str, Json]) -> AsyncGenerator[Json]:
        async with aclosing((await self._backend()).subscribe(query, variables)) as results:
            async for data in results:
                yield data

    def blocking(self) -> Backend:
        if isinstance(opened := self.opened.result(), str):
            raise Unavailable(opened).lasting()
        return opened.blocking()

    async def _backend(self) -> Backend:
        if isinstance(opened := await self.waiting.result(self.opened), str):
            raise Unavailable(opened).lasting()
        return opened
