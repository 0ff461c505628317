"""Opening a user's memory, and changing it. Open it after a conversation, never before."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from branchline.application.memory.active_sources import active_paths_in
from branchline.application.memory.ports import Episode
from branchline.application.process.clock import new_id
from branchline.application.storage.cache import AggregateCache
from branchline.application.storage.journal import Journal
from branchline.application.storage.transactions import hashed
from branchline.domain.deletion import NEXT_VERSION
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind
from branchline.domain.memory.facts import (
    ConversationsForgotten,
    Learned,
    Link,
    Mention,
    UserMemoryOpened,
)
from branchline.domain.memory.memory_log import MemoryLog
from branchline.domain.memory.names import (
    LONGEST_NAME,
    MOST_FOUND,
    Findings,
    Found,
    name_key,
)
from branchline.domain.memory.user_memory import UserMemory

USER_MEMORY_PREFIX = "mind_"
FORGETTING_PREFIX, ERA_PREFIX = "forgetting_", "era_"
"""In an order to erase, with a version of the user's memory: one deletion, or a whole era."""
LONGEST_DESCRIPTION = 2000
_BYTES_A_MENTION = 600


def memory_stream(user_id: str) -> str:
    return USER_MEMORY_PREFIX + hashed(user_id)


def namespace_of(user_id: str, era: int) -> str:
    """Where a user's episodes are kept. No user's id has a NUL."""
    return f"{user_id}\0{era}" if era else user_id


def conversations_forgotten(user_id: str, ids: Sequence[str], now: datetime) -> Fact:
    """It needs no reading of the memory, so a deletion takes no longer for a large one."""
    return ConversationsForgotten(memory_stream(user_id), NEXT_VERSION, now, list(ids))


class UserMemories:
    def __init__(self, journal: Journal, cache_bytes: int) -> None:
        self._journal = journal
        self.cache = AggregateCache(
            journal, MemoryLog, lambda log: log.size * _BYTES_A_MENTION, cache_bytes // 2
        )
        self.active_paths = active_paths_in(journal, cache_bytes // 2)

    @contextmanager
    def open(self, user_id: str) -> Iterator[UserMemory]:
        stream = memory_stream(user_id)
        while True:
            with self.cache.open(stream) as log:
                if log:
                    yield log.memory()
                    return
                [head] = self._journal.heads([stream])
                if head.is_deleted or not head.version:
                    yield UserMemory(stream, head.version)
                    return

    def hidden(self, user_id: str) -> set[str]:
        """It is never changed: a memory that forgets is folded anew."""
        with self.open(user_id) as memory:
            return memory.hidden


class MemoryChange:
    """One attempt at changing a user's memory."""

    def __init__(self, memory: UserMemory, user_id: str, now: datetime) -> None:
        self._user_id = user_id
        self.memory = memory
        self.facts: list[Fact] = []
        self.others: list[Fact] = []
        """Of other streams, to commit with those."""
        self._now = now
        self._new_ids: dict[str, str] = {}

    def add(self, kind: Callable[..., Fact], *fields: Any) -> None:
        memory = self.memory
        if not (memory.owner_id or self.facts):
            opened = UserMemoryOpened(memory.id, memory.version + 1, self._now, self._user_id)
            self.facts.append(opened)
        self.facts.append(kind(memory.id, memory.version + len(self.facts) + 1, self._now, *fields))

    def learn(self, conversation_id: str, read: dict[Episode, Findings]) -> dict[str, list[str]]:
        """Return the ids of each source's entities. One teaches nothing that was deleted since."""
        mentions: list[Mention] = []
        links: list[Link] = []
        mentioned, memory = {}, self.memory
        for episode, findings in read.items():
            source_id, at = episode.source_id, episode.at
            related = (findings.relationships or [])[:MOST_FOUND]
            ends = [Found(name) for one in related for name in (one.from_name, one.to_name)]
            own: dict[str, Mention] = {}
            for found in (*findings.entities[:MOST_FOUND], *ends):
                if entity_id := self._id_of(found.name, at):
                    own.setdefault(entity_id, _mention(entity_id, source_id, found))
            for entity, spelling in memory.entities.named_in(episode.content).items():
                if not memory.has_deleted(spelling, at):
                    own.setdefault(entity.id, Mention(entity.id, source_id, spelling))
            for one in related:
                from_id, to_id = self._id_of(one.from_name, at), self._id_of(one.to_name, at)
                relation = relation_of(one.relation)
                if not (from_id and to_id and relation):
                    continue
                if not memory.has_unrelated(from_id, relation, to_id, at):
                    links.append(Link(from_id, relation, to_id, source_id))
            mentions += own.values()
            mentioned[source_id] = list(own)
        if mentions:
            self.add(Learned, mentions, links, conversation_id)
        return mentioned

    def _id_of(self, name: str, said_at: datetime) -> str | None:
        if not 0 < len(name.strip()) <= LONGEST_NAME or self.memory.has_deleted(name, said_at):
            return None
        if known := self.memory.entities.named(name):
            return known.id
        if (key := name_key(name)) not in self._new_ids:
            self._new_ids[key] = new_id(IdKind.ENTITY, self._now)
        return self._new_ids[key]


def relation_of(text: str) -> str:
    """WORKS_AT and "works at" are the same."""
    return " ".join(text.replace("_", " ").lower().split())[:LONGEST_NAME]


def _mention(entity_id: str, source_id: str, found: Found) -> Mention:
    kind, description = (found.type or "")[:LONGEST_NAME], found.description or ""
    return Mention(
        entity_id,
        source_id,
        found.name.strip(),
        kind or None,
        description[:LONGEST_DESCRIPTION] or None,
    )
