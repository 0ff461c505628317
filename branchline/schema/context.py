"""What the resolvers of one operation share."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ParamSpec, Protocol, TypeAlias, TypeVar

import strawberry
from graphql import DocumentNode
from strawberry.dataloader import DataLoader

from branchline.application.caller import Caller, Scope
from branchline.application.history.service import History
from branchline.application.limits import Limits
from branchline.application.transactions import IdempotencyKey
from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.history.branch import Branch
from branchline.domain.history.workflow import Workflow

P = ParamSpec("P")
T = TypeVar("T")


class UseCases(Protocol):
    @property
    def history(self) -> History: ...
    @property
    def limits(self) -> Limits: ...


@dataclass(frozen=True)
class Client:
    """What the transport knows of an operation's sender."""

    caller: Caller
    header_key: str | None = None
    must_send_key: bool = False


class Context:
    def __init__(self, use_cases: UseCases, client: Client, document: DocumentNode) -> None:
        self.history = use_cases.history
        self.caller = client.caller
        self.document = document
        self.nodes = 0
        self._client = client
        self._max_nodes = use_cases.limits.max_nodes
        self._mutations = 0

    @cached_property
    def workflows(self) -> DataLoader[str, Workflow | None]:
        return self._loader(self.history.queries.workflows)

    @cached_property
    def branches(self) -> DataLoader[str, Branch | None]:
        return self._loader(self.history.queries.branches)

    async def read(self, query: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a query off the event loop, for a caller who may read."""
        self.caller.require(Scope.READ)

        def run() -> T:
            # Counted here, so that reads already queued stop once the limit is passed.
            self.count_nodes(1)
            return query(*args, **kwargs)

        return await asyncio.to_thread(run)

    def count_nodes(self, more: int) -> None:
        self.nodes += more
        if self.nodes > self._max_nodes:
            raise too_many_nodes(self._max_nodes)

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

    def _loader(
        self, look_up: Callable[[Caller, Sequence[str]], list[T | None]]
    ) -> DataLoader[str, T | None]:
        async def load(ids: list[str]) -> list[T | None]:
            distinct = list(dict.fromkeys(ids))
            loaded = await asyncio.to_thread(look_up, self.caller, distinct)
            found = dict(zip(distinct, loaded, strict=True))
            return [found[one] for one in ids]

        # No cache: a later mutation or message of the same operation must see what changed.
        return DataLoader(load, max_batch_size=1000, cache=False)


def too_many_nodes(limit: int) -> LimitExceeded:
    return LimitExceeded(
        f"One operation may return at most {limit} nodes. Ask for smaller pages.", field="query"
    )


Info: TypeAlias = strawberry.Info[Context, None]
