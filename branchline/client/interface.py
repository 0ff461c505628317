"""The two clients. The async one has the operations, and the sync one runs them to their end."""

from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from contextlib import suppress
from inspect import signature
from itertools import chain, islice
from types import GenericAlias
from typing import Any, Concatenate, ParamSpec, Self, TypeVar, get_args, overload

from branchline.client.backend import Backend
from branchline.client.operations.bisects import BisectOperations
from branchline.client.operations.catalog import CatalogOperations
from branchline.client.operations.conversations import ConversationOperations
from branchline.client.operations.deletion import DeletionOperations
from branchline.client.operations.execution import ExecutionOperations
from branchline.client.operations.memory import MemoryOperations
from branchline.client.operations.results import ResultOperations
from branchline.client.operations.sweeps import SweepOperations
from branchline.client.waiting import finish, next_of

P = ParamSpec("P")
T = TypeVar("T")


class AsyncClient(
    BisectOperations,
    ExecutionOperations,
    SweepOperations,
    CatalogOperations,
    ConversationOperations,
    MemoryOperations,
    DeletionOperations,
    ResultOperations,
):
    """Made by `branchline.connect_async`. It has the methods of `Client`, to be awaited."""

    async def close(self) -> None:
        """Release the client's connections, and stop its engine if it has one."""
        await self._backend.waiting.to_the_end(self._backend.close())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()


def _blocking(
    operation: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return finish(operation(self._operations, *args, **kwargs))

    _describe(method, operation, operation.__annotations__["return"])
    return method


def _iterating(
    operation: Callable[Concatenate[AsyncClient, P], AsyncGenerator[T]], *, eager: bool = False
) -> Callable[Concatenate["Client", P], Iterator[T]]:
    """An `eager` one reads its first page, or raises, when it is called."""

    def each(items: AsyncGenerator[T]) -> Iterator[T]:
        try:
            with suppress(StopAsyncIteration):
                while True:
                    yield next_of(items)
        finally:
            finish(items.aclose())

    def method(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> Iterator[T]:
        items = each(operation(self._operations, *args, **kwargs))
        return chain([*islice(items, 1)], items) if eager else items

    returned = GenericAlias(Iterator, get_args(operation.__annotations__["return"]))
    _describe(method, operation, returned)
    return method


def _describe(method: Callable[..., Any], operation: Callable[..., Any], returned: object) -> None:
    """Not `wraps`: from Python 3.12, `Mock(spec=Client)` unwraps a method and would be async."""
    method.__name__, method.__doc__ = operation.__name__, operation.__doc__
    method.__qualname__ = f"Client.{operation.__name__}"
    method.__annotations__ = {**operation.__annotations__, "return": returned}
    vars(method)["__signature__"] = signature(operation).replace(return_annotation=returned)


class Client:
    """Made by `branchline.connect`, and safe to share between threads.

    Where a method takes a branch, give a Branch, its id or its name. A Workflow or its id stands
    for the branch that is current at that moment. Failures raise a `BranchlineError`.
    """

    def __init__(self, backend: Backend) -> None:
        self._operations = AsyncClient(backend)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @overload
    def run(
        self, function: Callable[P, Coroutine[Any, Any, T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...
    @overload
    def run(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    def run(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Start a workflow function, wait for its end, and return its result or raise its error."""
        return finish(self._operations.run(function, *args, **kwargs))

    close = _blocking(AsyncClient.close)
    graphql = _blocking(AsyncClient.graphql)

    start = _blocking(AsyncClient.start)
    record = _blocking(AsyncClient.record)
    jump = _blocking(AsyncClient.jump)
    fork = _blocking(AsyncClient.fork)
    switch = _blocking(AsyncClient.switch)
    rename_branch = _blocking(AsyncClient.rename_branch)
    update_workflow = _blocking(AsyncClient.update_workflow)
    workflow = _blocking(AsyncClient.workflow)
    workflows = _iterating(AsyncClient.workflows)
    branch = _blocking(AsyncClient.branch)
    cost = _blocking(AsyncClient.cost)
    branches = _iterating(AsyncClient.branches)
    events = _iterating(AsyncClient.events)
    lineage = _blocking(AsyncClient.lineage)
    state = _blocking(AsyncClient.state)
    outputs = _blocking(AsyncClient.outputs)
    position = _blocking(AsyncClient.position)
    blame = _blocking(AsyncClient.blame)
    diff = _blocking(AsyncClient.diff)

    preview_deletion = _blocking(AsyncClient.preview_deletion)
    delete_workflow = _blocking(AsyncClient.delete_workflow)
    delete_branch = _blocking(AsyncClient.delete_branch)
    keep_workflow = _blocking(AsyncClient.keep_workflow)
    preview_user_erasure = _blocking(AsyncClient.preview_user_erasure)
    erase_user = _blocking(AsyncClient.erase_user)

    save_definition = _blocking(AsyncClient.save_definition)
    definition = _blocking(AsyncClient.definition)
    archive_definition = _blocking(AsyncClient.archive_definition)
    respond = _blocking(AsyncClient.respond)
    send = _blocking(AsyncClient.send)
    rerun = _blocking(AsyncClient.rerun)
    preview_rerun = _blocking(AsyncClient.preview_rerun)
    retry = _blocking(AsyncClient.retry)
    pause = _blocking(AsyncClient.pause)
    resume = _blocking(AsyncClient.resume)
    step = _blocking(AsyncClient.step)
    cancel = _blocking(AsyncClient.cancel)
    modules = _blocking(AsyncClient.modules)
    record_calls = _blocking(AsyncClient.record_calls)
    calls = _iterating(AsyncClient.calls, eager=True)
    call_input = _blocking(AsyncClient.call_input)
    operation = _blocking(AsyncClient.operation)
    preview_jump = _blocking(AsyncClient.preview_jump)
    wait = _blocking(AsyncClient.wait)
    watch = _iterating(AsyncClient.watch)

    bisect = _blocking(AsyncClient.bisect)
    bisect_results = _blocking(AsyncClient.bisect_results)

    sweep = _blocking(AsyncClient.sweep)
    sweep_results = _blocking(AsyncClient.sweep_results)
    sweep_rows = _iterating(AsyncClient.sweep_rows, eager=True)
    score = _blocking(AsyncClient.score)

    create_secret = _blocking(AsyncClient.create_secret)
    create_service = _blocking(AsyncClient.create_service)
    create_tool = _blocking(AsyncClient.create_tool)

    start_conversation = _blocking(AsyncClient.start_conversation)
    add_turn = _blocking(AsyncClient.add_turn)
    add_alternative = _blocking(AsyncClient.add_alternative)
    regenerate = _blocking(AsyncClient.regenerate)
    select_alternative = _blocking(AsyncClient.select_alternative)
    fork_conversation = _blocking(AsyncClient.fork_conversation)
    delete_conversation = _blocking(AsyncClient.delete_conversation)
    conversation = _blocking(AsyncClient.conversation)
    conversations = _iterating(AsyncClient.conversations)
    forks = _iterating(AsyncClient.forks)
    turns = _iterating(AsyncClient.turns)
    active_path = _blocking(AsyncClient.active_path)
    working_memory = _blocking(AsyncClient.working_memory)
    alternative = _blocking(AsyncClient.alternative)
    stream = _iterating(AsyncClient.stream)

    search_episodes = _blocking(AsyncClient.search_episodes)
    create_entity = _blocking(AsyncClient.create_entity)
    delete_entity = _blocking(AsyncClient.delete_entity)
    unrelate_entities = _blocking(AsyncClient.unrelate_entities)
    entities = _iterating(AsyncClient.entities)
    set_memory_tool = _blocking(AsyncClient.set_memory_tool)
    compress = _blocking(AsyncClient.compress)


def blocking(client: Client | AsyncClient) -> Client:
    """A sync client on the same connection, to use at once, off the event loop, and not close."""
    return client if isinstance(client, Client) else Client(client._backend.blocking())
