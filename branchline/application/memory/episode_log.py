"""The streams in which the embedded knowledge store keeps episodes, and erasing from them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from eventsourcing.persistence import IntegrityError

from branchline.application.memory.ports import Episode, EpisodesAdded
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, number, under, value_at
from branchline.application.storage.store import Eraser, Slice
from branchline.application.storage.transactions import hashed

EPISODES_PREFIX = "episodes_"
_ENTRIES_A_WRITE = 100


def episode_stream(namespace: str) -> str:
    return EPISODES_PREFIX + hashed(namespace)


def index_of(stream: str) -> bytes:
    """The row that says how far a stream is indexed. Under it are each group's versions."""
    return Table.EPISODE_ENTRIES + digest(stream)


class EpisodeLog:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._views = journal.store.views

    def append(
        self, stream: str, episodes: Sequence[Episode], hidden: Callable[[], Collection[str]]
    ) -> None:
        while True:
            # In this order: a writer that misses a deletion then conflicts with its `fence`.
            [head], gone = self._journal.heads([stream]), hidden()
            if head.is_deleted or not (kept := [e for e in episodes if e.group_id not in gone]):
                return
            with suppress(IntegrityError):
                self._journal.save(EpisodesAdded(stream, head.version + 1, kept[-1].at, kept))
                return

    def fence(self, stream: str, now: datetime) -> None:
        """From here on, nothing that is hidden now can be appended."""
        while not (head := self._journal.heads([stream])[0]).is_deleted:
            with suppress(IntegrityError):
                self._journal.save(EpisodesAdded(stream, head.version + 1, now, []))
                return

    def erase(
        self,
        eraser: Eraser,
        stream: str,
        group_ids: Sequence[str],
        hidden: Callable[[], Collection[str]],
    ) -> Iterator[None]:
        """An entry holds the episodes of one job, and is left with those that are not hidden."""
        yield from self._index(stream)
        ranges = [under(index_of(stream) + digest(one)) for one in group_ids]
        keys = [key for rows in self._views.scan(ranges) for key, _ in rows]
        for first in range(0, len(keys), _ENTRIES_A_WRITE):
            some = keys[first : first + _ENTRIES_A_WRITE]
            versions = {int.from_bytes(key[-8:]) for key in some}
            found, gone = self._journal.read([Slice(stream, v, v) for v in versions]), hidden()
            left = [
                replace(fact, episodes=[one for one in fact.episodes if one.group_id not in gone])
                for facts in found
                for fact in facts
                if isinstance(fact, EpisodesAdded)
            ]
            eraser.replace([*map(self._journal.codec.to_stored_event, left)])
            self._views.write(dict.fromkeys(some), None)
            yield

    def _index(self, stream: str) -> Iterator[None]:
        """Only a purge needs it, so only a purge pays for it, and for each entry once."""
        own, [head] = index_of(stream), self._journal.heads([stream])
        while not head.is_deleted:
            stored = value_at(self._views, own)
            if (done := int.from_bytes(stored or b"")) >= head.version:
                return
            last = min(done + _ENTRIES_A_WRITE, head.version)
            rows: dict[bytes, bytes | None] = {
                own + digest(episode.group_id) + number(fact.originator_version): b""
                for fact in self._journal.read([Slice(stream, done + 1, last)])[0]
                if isinstance(fact, EpisodesAdded)
                for episode in fact.episodes
            }
            self._views.write(rows | {own: number(last)}, (own, stored))
            yield
