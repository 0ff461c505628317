"""The port that every store implements: a log that is the truth, disposable views, and a shelf.

All methods are synchronous and are called from many threads. A store that cannot reach its
database raises `Unavailable`, or eventsourcing's `OperationalError` or `InterfaceError`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple, Protocol, TypeAlias

from eventsourcing.persistence import ApplicationRecorder, IntegrityError, StoredEvent

from branchline.application.storage.board import Board
from branchline.application.storage.fan_out_store import FanOutStore
from branchline.domain.deletion import NEXT_VERSION
from branchline.domain.errors import Unavailable

Row: TypeAlias = tuple[bytes, bytes]


class ReadOnly(Unavailable):
    """The store refused a write, and kept none of it. It may still be read."""


class KeyRange(NamedTuple):
    """The rows with `start <= key < stop`, in byte order."""

    start: bytes
    stop: bytes
    limit: int | None = None
    descending: bool = False
    offset: int = 0


class Views(Protocol):
    """An ordered map of bytes to bytes."""

    def scan(self, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        """The rows of each range, all as of one moment."""

    def count(self, start: bytes, stop: bytes) -> int:
        """How many rows have `start <= key < stop`."""

    def write(
        self, changes: Mapping[bytes, bytes | None], expect: tuple[bytes, bytes | None] | None
    ) -> bool:
        """Set keys, or delete those given None, all or none.

        With `expect`, a key and its value (None for absent), do so only if that holds, and
        return whether it did.
        """

    def clear(self) -> None:
        """Delete every row at once."""


class Slice(NamedTuple):
    """Versions `first` to `last` of a stream, both included."""

    stream: str
    first: int
    last: int


class Change(NamedTuple):
    """A stream that grew in some stretch of the log, and its first entry there."""

    stream: str
    version: int
    position: int


class Claims(Protocol):
    """Keeps two engines from driving one branch at once. Neither method waits."""

    def take(self, branch_id: str) -> bool:
        """False if another engine has it. A claim ends with its process."""

    def give_back(self, branch_id: str) -> None: ...


class Eraser(Protocol):
    """Takes content out of the log for good. Each call is all or none, and may be repeated.

    A store with one must refuse an entry below its stream's newest, as it does a second of one
    version, and must never give out a position twice. It is not asked to erase the log's newest.
    """

    @property
    def remains(self) -> str | None:
        """Where erased content may still be after `scrub`, in a sentence for the user."""

    def erase(self, slices: Sequence[Slice]) -> None: ...

    def replace(self, entries: Sequence[StoredEvent]) -> None:
        """Give those that are stored this topic and state, at the positions that they have."""

    def scrub(self) -> None:
        """Clear the store's files of what was erased, replaced, or deleted from views and shelf."""


class Store(ABC):
    """Where history is kept.

    `recorder` is any eventsourcing `ApplicationRecorder` with text ids whose notification ids
    follow the order of commits. The other methods are written in terms of it; a store overrides
    those that it can do in fewer round trips or less memory.
    """

    recorder: ApplicationRecorder
    views: Views
    """Anything in it can be made again from the log."""
    shelf: Views
    """As durable as the log, for what must be deletable: encrypted secrets and metric values."""
    token_store: FanOutStore | None = None
    """Only a store on a SQL database has one. Nothing else depends on it."""

    board: Board | None = None
    """Only a store that workers can share has one."""
    claims: Claims | None = None
    """With neither this nor a board, two engines both make a branch's calls."""
    eraser: Eraser | None = None
    """Without one, what is deleted is hidden but stays in the store."""
    is_read_only = False
    """Whether it took no writes when it was opened, or at the last `recheck`."""

    @abstractmethod
    def close(self) -> None:
        """Release connections. Closing twice is harmless."""

    def recheck(self) -> None:  # noqa: B027
        """Clear `is_read_only` if the store has begun to take writes. It is called often."""

    def migrate(self) -> None:  # noqa: B027
        """Make whatever opening leaves for later, or raise why that cannot be done."""

    def listen(self, heard: Callable[[], None]) -> None:  # noqa: B027
        """Until closed, call `heard`, from any thread, when another process may have committed.

        It only shortens a wait. The log is polled as well, so a store need not do this.
        """

    def read_slices(self, slices: Sequence[Slice]) -> list[Sequence[StoredEvent]]:
        """The entries of each slice, oldest first."""
        select = self.recorder.select_events
        return [select(part.stream, gt=part.first - 1, lte=part.last) for part in slices]

    def read_last(self, streams: Sequence[str]) -> list[StoredEvent | None]:
        """The newest entry of each stream."""
        select = self.recorder.select_events
        return [next(iter(select(stream, desc=True, limit=1)), None) for stream in streams]

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        """Look at up to `limit` entries past a position of the log.

        Return the position reached, and each stream met, in the order of first appearance.
        """
        changes: dict[str, Change] = {}
        for entry in self.recorder.select_notifications(after + 1, limit):
            stream, after = str(entry.originator_id), entry.id
            changes.setdefault(stream, Change(stream, entry.originator_version, entry.id))
        return after, list(changes.values())

    def insert_all(self, entries: Iterable[StoredEvent]) -> None:
        """Insert any number of entries, all or none."""
        self.recorder.insert_events(list(entries))

    def insert_at_ends(self, entries: Sequence[StoredEvent]) -> None:
        """Insert all or none. Those of version 0 follow whatever their streams then end with."""
        placed = at_ends(entries, self.read_last(open_ended(entries)))
        while True:
            with suppress(IntegrityError):
                self.recorder.insert_events(placed)
                return
            tried, placed = placed, at_ends(entries, self.read_last(open_ended(entries)))
            if tried == placed:
                raise IntegrityError("That version of the stream is already stored.")


def open_ended(entries: Sequence[StoredEvent]) -> list[str]:
    return [str(one.originator_id) for one in entries if one.originator_version == NEXT_VERSION]


def at_ends(
    entries: Sequence[StoredEvent], lasts: Iterable[StoredEvent | None]
) -> list[StoredEvent]:
    """`lasts` has the newest entry of each of the `open_ended` streams."""
    ends = {
        stream: count(last.originator_version + 1 if last else 1)
        for stream, last in zip(open_ended(entries), lasts, strict=True)
    }
    return [
        replace(one, originator_version=next(ends[str(one.originator_id)]))
        if one.originator_version == NEXT_VERSION
        else one
        for one in entries
    ]
