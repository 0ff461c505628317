"""What the resolvers of one operation share, and how they run a use case."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Concatenate, Generic, ParamSpec, Protocol, TypeAlias, TypeVar, TypeVarTuple

import strawberry
from graphql import DocumentNode
from graphql.execution.values import VariableValues
from strawberry.dataloader import DataLoader

from branchline.application.access.caller import Caller, Scope
from branchline.application.access.sharing import are_shared
from branchline.application.catalog.service import Catalog
from branchline.application.conversations.service import Conversations
from branchline.application.deletion.service import Deletion
from branchline.application.execution.branch_totals import WorkflowCost
from branchline.application.execution.service import Execution
from branchline.application.history.repository import NamedBranch
from branchline.application.history.service import History
from branchline.application.memory.service import Memory
from branchline.application.process.limits import Limits
from branchline.application.search.service import TextSearch
from branchline.application.storage.transactions import IdempotencyKey
from branchline.application.sweep_results.service import SweepResults
from branchline.application.sweeps.service import Sweeps
from branchline.domain.errors import BadInput
from branchline.domain.execution.model_usage import Usage
from branchline.domain.facts import Fact
from branchline.domain.history.workflow import Workflow
from branchline.schema.fields import Keyed
from branchline.schema.limits import Budget

P = ParamSpec("P")
T = TypeVar("T")
Args = TypeVarTuple("Args")

_READS_AT_ONCE = 4
_BATCHES_AT_ONCE = 4


class UseCases(Protocol):
    @property
    def history(self) -> History: ...
    @property
    def execution(self) -> Execution: ...
    @property
    def catalog(self) -> Catalog: ...
    @property
    def conversations(self) -> Conversations: ...
    @property
    def memory(self) -> Memory: ...
    @property
    def sweeps(self) -> Sweeps: ...
    @property
    def sweep_results(self) -> SweepResults: ...
    @property
    def deletion(self) -> Deletion: ...
    @property
    def search(self) -> TextSearch: ...
    @property
    def limits(self) -> Limits: ...


@dataclass(frozen=True)
class Client:
    """What the transport knows of an operation's sender."""

    caller: Caller
    header_key: str | None = None
    must_send_key: bool = False
    acts_as: object = None
    """The user whom an admin asks to read as."""
    send_slot: asyncio.Semaphore = field(
        default_factory=lambda: asyncio.Semaphore(_BATCHES_AT_ONCE)
    )
    """Shared by a socket's queries and subscriptions, so that few hold unsent results at once."""


class Context:
    def __init__(
        self, use_cases: UseCases, client: Client, document: DocumentNode, variables: VariableValues
    ) -> None:
        self.history = use_cases.history
        self.execution = use_cases.execution
        self.catalog = use_cases.catalog
        self.conversations = use_cases.conversations
        self.memory = use_cases.memory
        self.sweeps = use_cases.sweeps
        self.sweep_results = use_cases.sweep_results
        self.deletion = use_cases.deletion
        self.search = use_cases.search
        self.caller = client.caller
        self.send_slot = client.send_slot
        self.document = document
        self.variables = variables
        self.budget = Budget(use_cases.limits)
        self.committed: list[str] = []
        self._client = client
        self._reading = asyncio.Semaphore(_READS_AT_ONCE)
        self._mutations = 0

    @cached_property
    def workflows(self) -> "Loader[Workflow]":
        return Loader(self, self.history.queries.workflows)

    @cached_property
    def branches(self) -> "Loader[NamedBranch]":
        return Loader(self, self.history.queries.branches)

    @cached_property
    def shares(self) -> "Loader[bool]":
        return Loader(self, lambda _, ids: [*are_shared(self.history.journal, ids)])

    @cached_property
    def lasts(self) -> "Loader[Fact]":
        """The last fact of a stream beside something that has been read: its name, or its mark."""
        return Loader(self, lambda _, streams: self.history.journal.read_last(streams))

    @cached_property
    def workflow_costs(self) -> "Loader[WorkflowCost]":
        return Loader(self, lambda _, ids: [*self.execution.costs.of_workflows(ids)])

    @cached_property
    def call_costs(self) -> DataLoader[tuple[Usage, datetime], float | None]:
        """Off the event loop, since the first price is slow to find."""

        async def price(calls: list[tuple[Usage, datetime]]) -> list[float | None]:
            charge = self.execution.costs.prices.charge
            return await asyncio.to_thread(lambda: [charge(*one).dollars for one in calls])

        return DataLoader(price, cache=False)

    async def read(self, query: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a query off the event loop, for a caller who may read."""
        self.caller.require(Scope.READ)
        budget = self.budget
        budget.reads.spend(1)
        budget.nodes.spend(1)
        # Reading a few at once leaves threads for others, and cannot outrun the budget.
        async with self._reading:
            budget.check()
            return await asyncio.to_thread(query, *args, **kwargs)

    async def read_as_caller(
        self, query: Callable[Concatenate[Caller, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """`read`, for a query that takes the caller first."""
        return await self.read(query, self.caller, *args, **kwargs)

    def key(self, given: str | None) -> IdempotencyKey | None:
        """The next mutation's key: its own, or else its share of the request's header."""
        ordinal, self._mutations = self._mutations, self._mutations + 1
        if given is not None:
            return IdempotencyKey(given)
        if self._client.header_key is not None:
            return IdempotencyKey(self._client.header_key, ordinal)
        if self._client.must_send_key:
            raise BadInput(
                "This server needs an idempotencyKey, or an Idempotency-Key header, "
                "with every mutation.",
                field="idempotencyKey",
            )
        return None


class Loader(Generic[T]):
    """Gathers look-ups by id into batches."""

    def __init__(
        self, context: Context, look_up: Callable[[Caller, Sequence[str]], list[T | None]]
    ) -> None:
        self._context = context
        self._look_up = look_up
        # No cache: a later mutation or message of the same operation must see what changed.
        self._batches = DataLoader(self._load_batch, max_batch_size=1000, cache=False)

    def load(self, id: str) -> Awaitable[T | None]:
        self._context.budget.reads.spend(1)
        return self._batches.load(id)

    async def _load_batch(self, ids: list[str]) -> list[T | None]:
        distinct = list(dict.fromkeys(ids))
        loaded = await asyncio.to_thread(self._look_up, self._context.caller, distinct)
        found = dict(zip(distinct, loaded, strict=True))
        return [found[one] for one in ids]


Info: TypeAlias = strawberry.Info[Context, None]


async def commit(
    info: Info, command: Callable[Concatenate[Caller, P], T], /, *args: P.args, **kwargs: P.kwargs
) -> T:
    """Run a command as the caller, off the event loop, and note its mutation as committed."""
    info.context.budget.check()
    result = await asyncio.to_thread(command, info.context.caller, *args, **kwargs)
    info.context.committed.append(str(info.path.key))
    return result


async def commit_keyed(
    info: Info,
    input: Keyed,
    command: Callable[[Caller, *Args, IdempotencyKey | None], T],
    /,
    *args: *Args,
) -> T:
    """For a command that takes the idempotency key last."""
    key = info.context.key(input.idempotency_key)
    return await commit(info, command, *args, key)
