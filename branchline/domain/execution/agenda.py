"""The order in which decisions are made, and which calls wait for room in their queue."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeAlias, TypeVar

from sortedcontainers import SortedDict

Item = TypeVar("Item", bound=Hashable)
MostCalls: TypeAlias = Callable[[str | None], int]
"""How many calls a branch may have open in a queue."""


class Line(NamedTuple):
    """Where a call waits."""

    queue: str | None
    priority: int


class Agenda(Generic[Item]):
    """Items in order of arrival. Of a queue's calls only the next is offered, by priority."""

    def __init__(self) -> None:
        self._arrivals = itertools.count()
        self._entries: dict[Item, tuple[int, Line | None]] = {}
        self._offered: SortedDict[int, Item] = SortedDict()
        self._waiting: dict[str | None, SortedDict[tuple[int, int], Item]] = {}
        self._heads: dict[str | None, int] = {}
        self._calling: dict[str | None, set[Item]] = {}
        self._most_calls: MostCalls | None = None

    def __iter__(self) -> Iterator[Item]:
        return (self._offered[arrival] for arrival in self._offered)

    def add(self, item: Item, line: Line | None = None) -> None:
        """An item that is there already keeps its place."""
        entry = self._entries.get(item)
        if entry and entry[1] == line:
            return
        self.pop(item)
        arrival = entry[0] if entry else next(self._arrivals)
        self._entries[item] = (arrival, line)
        if line is None:
            self._offered[arrival] = item
            return
        if line.queue not in self._waiting:
            self._waiting[line.queue] = SortedDict()
        self._waiting[line.queue][-line.priority, arrival] = item
        self._offer(line.queue)

    def pop(self, item: Item, _default: None = None) -> None:
        if item not in self._entries:
            return
        arrival, line = self._entries.pop(item)
        if line is None:
            del self._offered[arrival]
            return
        del self._waiting[line.queue][-line.priority, arrival]
        if not self._waiting[line.queue]:
            del self._waiting[line.queue]
        self._offer(line.queue)

    def clear(self) -> None:
        """Forget the items, but not which calls are open."""
        for part in (self._entries, self._offered, self._waiting, self._heads):
            part.clear()

    def call_opened(self, item: Item, queue: str | None) -> None:
        self._calling.setdefault(queue, set()).add(item)
        self._offer(queue)

    def call_closed(self, item: Item, queue: str | None) -> None:
        if item in self._calling.get(queue, ()):
            self._calling[queue].remove(item)
            self._offer(queue)

    @contextmanager
    def limited(self, most_calls: MostCalls) -> Iterator[None]:
        """Within this, a queue with that many open calls offers no more."""
        self._limit(most_calls)
        try:
            yield
        finally:
            self._limit(None)

    def _limit(self, most_calls: MostCalls | None) -> None:
        self._most_calls = most_calls
        for queue in self._waiting:
            self._offer(queue)

    def _offer(self, queue: str | None) -> None:
        if queue in self._heads:
            del self._offered[self._heads.pop(queue)]
        most = self._most_calls
        has_room = most is None or len(self._calling.get(queue, ())) < most(queue)
        if has_room and queue in self._waiting:
            (_, arrival), item = self._waiting[queue].peekitem(0)
            self._heads[queue], self._offered[arrival] = arrival, item
