"""The eventsourcing Application that every aggregate is saved through."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

from eventsourcing.application import Application, ProcessingEvent
from eventsourcing.domain import BaseAggregate
from eventsourcing.persistence import (
    ApplicationRecorder,
    InterfaceError,
    Notification,
    OperationalError,
    Recording,
    StoredEvent,
)
from eventsourcing.utils import Environment, EnvType

from branchline.application.storage.codec import Codec, Form
from branchline.application.storage.store import Change, Slice, Store
from branchline.application.storage.tombstones import TOMBSTONE
from branchline.domain.deletion import NEXT_VERSION, WasDeleted
from branchline.domain.errors import BranchlineError, Unavailable
from branchline.domain.facts import Fact

_TOMBSTONES = f"{TOMBSTONE.name}/"


class Head(NamedTuple):
    """Where a stream ends. One with no entry has version 0."""

    version: int
    is_deleted: bool


@contextmanager
def reaching_store() -> Iterator[None]:
    """Give the failures of a library's recorder our own code."""
    try:
        yield
    except (OperationalError, InterfaceError) as error:
        raise Unavailable("The store cannot be reached. Try again shortly.") from error


class Journal(Application[str]):
    def __init__(self, store: Store, forms: Iterable[Form[Any, Any]]) -> None:
        self.store = store
        self.codec = Codec(forms)
        self.after_commit: list[Callable[[list[Recording[str]]], None]] = []
        self._after_foreign_commit: list[Callable[[], None]] = []
        self._listens = threading.Lock()
        super().__init__()

    @contextmanager
    def hearing_others(self, heard: Callable[[], None]) -> Iterator[None]:
        """Be told of other processes' commits, where the store can tell. Poll as well."""
        self._after_foreign_commit.append(heard)
        try:
            if self._listens.acquire(blocking=False):  # once, and never released
                self.store.listen(self._pass_on)
            yield
        finally:
            self._after_foreign_commit.remove(heard)

    def construct_env(self, name: str, env: EnvType | None = None) -> Environment:
        # The library's own variables may be set for another application in this process.
        return Environment(name, {})

    def construct_mapper(self) -> Codec:
        return self.codec

    def construct_recorder(self) -> ApplicationRecorder:
        return self.store.recorder

    def save(self, *objs: Any, **kwargs: Any) -> list[Recording[str]]:
        saving: ProcessingEvent[str] = ProcessingEvent()
        saving.events += _facts_of(objs)
        with reaching_store():
            recordings = self._record(saving)
        self._announce(recordings)
        return recordings

    def save_at_ends(self, *objs: BaseAggregate[str] | Fact | None) -> None:
        """The same, where tombstones may have NEXT_VERSION. No busy stream then holds them off."""
        facts = _facts_of(objs)
        if all(fact.originator_version != NEXT_VERSION for fact in facts):
            self.save(*facts)
            return
        with reaching_store():
            self.store.insert_at_ends(list(map(self.codec.to_stored_event, facts)))
        self._announce([])

    def save_each(self, groups: Sequence[Sequence[BaseAggregate[str]]]) -> list[Exception | None]:
        """Save in one commit if that can be done. Return each group's failure, if it had one."""
        return self._save_halving(
            [[fact for one in group for fact in one.collect_events()] for group in groups]
        )

    def _save_halving(self, writes: list[list[Any]]) -> list[Exception | None]:
        try:
            if writes:
                self.save(*chain.from_iterable(writes))
        except Exception as error:
            if isinstance(error, Unavailable) or len(writes) == 1:
                return [error] * len(writes)
            half = len(writes) // 2
            return self._save_halving(writes[:half]) + self._save_halving(writes[half:])
        return [None] * len(writes)

    def insert_all(self, entries: Iterable[StoredEvent]) -> None:
        """Commit entries that were saved through another journal, however many there are."""
        with reaching_store():
            self.store.insert_all(entries)
        self._announce([])

    def read(self, slices: Sequence[Slice]) -> list[list[Fact]]:
        if not slices:
            return []
        with reaching_store():
            found = self.store.read_slices(slices)
        return [[self.codec.to_domain_event(entry) for entry in entries] for entries in found]

    def read_known(self, slices: Sequence[Slice], backwards: bool = False) -> Iterator[Fact]:
        """The facts of slices that were whole, each decoded only when it is reached."""
        with reaching_store():
            found = self.store.read_slices(slices) if slices else []
        for (stream, first, last), own in zip(slices, found, strict=True):
            if len(own) <= last - first:
                raise self.missing(stream)
        entries = [entry for own in found for entry in own]
        return map(self.codec.to_domain_event, reversed(entries) if backwards else entries)

    def missing(self, stream: str) -> BranchlineError:
        """Why entries that were known to be there are not."""
        if self.deleted_among([stream]):
            return WasDeleted(stream)
        return BranchlineError(f"The store lacks entries of {stream}. Run `branchline verify`.")

    def read_last(self, streams: Sequence[str]) -> list[Fact | None]:
        if not streams:
            return []
        with reaching_store():
            found = self.store.read_last(streams)
        return [None if entry is None else self.codec.to_domain_event(entry) for entry in found]

    def read_last_if_moved(self, versions: Mapping[str, int | None]) -> list[Fact | None] | None:
        """`read_last`, or None if every stream still ends at that version, or has no entry."""
        with reaching_store():
            found = self.store.read_last([*versions])
        if [entry and entry.originator_version for entry in found] == [*versions.values()]:
            return None
        return [None if entry is None else self.codec.to_domain_event(entry) for entry in found]

    def heads(self, streams: Sequence[str]) -> list[Head]:
        if not streams:
            return []
        with reaching_store():
            found = self.store.read_last(streams)
        return [
            Head(last.originator_version, last.topic.startswith(_TOMBSTONES))
            if last
            else Head(0, False)
            for last in found
        ]

    def deleted_among(self, streams: Sequence[str]) -> list[str]:
        heads = zip(streams, self.heads(streams), strict=True)
        return [stream for stream, head in heads if head.is_deleted]

    def read_changes(self, after: int, limit: int) -> tuple[int, list[Change]]:
        with reaching_store():
            return self.store.read_changes(after, limit)

    def entries(self, first: int, last: int, batch: int) -> Iterator[Notification]:
        """The log from one position to another, a batch in memory at a time."""
        while first <= last:
            with reaching_store():
                page = self.recorder.select_notifications(first, batch, last)
            yield from page
            first = (page[-1].id if page else last) + 1

    def position(self) -> int:
        """The position of the newest entry of the log."""
        with reaching_store():
            return self.recorder.max_notification_id() or 0

    def _announce(self, recordings: list[Recording[str]]) -> None:
        for listener in tuple(self.after_commit):
            listener(recordings)

    def _pass_on(self) -> None:
        for listener in tuple(self._after_foreign_commit):
            listener()


def _facts_of(objs: Iterable[Any]) -> list[Any]:
    # The library sorts these by runtime protocols, which costs more than encoding them.
    facts: list[Any] = []
    for one in filter(None, objs):
        facts += one.collect_events() if isinstance(one, BaseAggregate) else [one]
    return facts
