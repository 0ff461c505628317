"""Whose episodes have gone to a remote knowledge store, for a process that is not given that."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from branchline.application.history.lineages import BATCH
from branchline.application.memory.episode_log import episode_stream
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Shelf, digest, number, value_at
from branchline.application.storage.store import Slice
from branchline.domain.conversations.memory_state import EpisodesStored
from branchline.domain.deletion import Tombstone


class RemoteUse:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._shelf = journal.store.shelf

    def note(self, namespace: str, now: datetime) -> None:
        """Before anything is sent."""
        self._shelf.write({_key(namespace): number(int(now.timestamp()) + 1)}, None)

    def last(self, namespace: str) -> datetime | None:
        stored = value_at(self._shelf, _key(namespace))
        return datetime.fromtimestamp(int.from_bytes(stored), UTC) if stored else None

    def infer(self, user_id: str, conversation_ids: Sequence[str], now: datetime) -> None:
        """The first release noted nothing. But what it stored, and not in the log, is remote."""
        [last] = self._journal.read_last([episode_stream(user_id)])
        is_empty = last is None or (isinstance(last, Tombstone) and last.originator_version == 1)
        if is_empty and self.last(user_id) is None:
            stored = self._times_stored(conversation_ids)
            if any(last is None or at < last.timestamp for at in stored):
                self.note(user_id, now)

    def _times_stored(self, conversation_ids: Sequence[str]) -> Iterator[datetime]:
        for one, head in zip(conversation_ids, self._journal.heads(conversation_ids), strict=True):
            for first in range(1, head.version + 1, BATCH):
                [facts] = self._journal.read([Slice(one, first, first + BATCH - 1)])
                yield from (fact.timestamp for fact in facts if isinstance(fact, EpisodesStored))


def _key(namespace: str) -> bytes:
    return Shelf.REMOTE_KNOWLEDGE + digest(namespace)
