"""A user's memory as stored, read apart from the cache so that an import can add to it."""

from branchline.application.history.lineages import BATCH
from branchline.application.memory.repository import memory_stream
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.domain.deletion import Tombstone
from branchline.domain.facts import Fact
from branchline.domain.memory.memory_log import MemoryLog
from branchline.domain.memory.user_memory import UserMemory


class HeldMemory:
    def __init__(self, journal: Journal, user_id: str) -> None:
        self.facts: list[Fact] = []
        """Since the user was last erased."""
        self._stream, self._era, done = memory_stream(user_id), 0, 0
        # The second pass has the deletions whose purge may have blanked what the first one read.
        for _ in range(2):
            [head] = journal.heads([self._stream])
            for first in range(done + 1, head.version + 1, BATCH):
                last = min(first + BATCH - 1, head.version)
                for fact in journal.read([Slice(self._stream, first, last)])[0]:
                    self._take(fact)
            done = head.version

    def fold(self) -> UserMemory:
        if not self.facts:
            return UserMemory(self._stream, self._era)
        log = MemoryLog(self.facts[0])
        for fact in self.facts[1:]:
            log.apply(fact)
        return log.memory()

    def _take(self, fact: Fact) -> None:
        if isinstance(fact, Tombstone):
            self.facts, self._era = [], fact.originator_version
        else:
            self.facts.append(fact)
