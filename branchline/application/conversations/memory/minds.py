"""Opening a user's mind, and drafting changes to it. Open it after a conversation, never before."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, cast

from branchline.application.clock import new_id
from branchline.application.conversations.memory.selection import outlines_in
from branchline.application.folds import Folds
from branchline.application.journal import Journal
from branchline.application.transactions import hashed
from branchline.domain.conversations.memory.facts import Learned, Link, Mention, MindOpened
from branchline.domain.conversations.memory.mind import Mind
from branchline.domain.conversations.memory.names import (
    LONGEST_NAME,
    MOST_FOUND,
    Findings,
    Found,
    name_key,
)
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind

MIND_PREFIX = "mind_"
LONGEST_DESCRIPTION = 2000
_BYTES_A_MENTION = 400


class Minds:
    def __init__(self, journal: Journal, cache_bytes: int) -> None:
        self.folds = Folds(
            journal,
            lambda first: Mind(first.originator_id, cast(MindOpened, first).owner_id, 1),
            lambda mind: mind.entities.size * _BYTES_A_MENTION,
            cache_bytes // 2,
        )
        self.outlines = outlines_in(journal, cache_bytes // 2)

    @contextmanager
    def open(self, user_id: str) -> Iterator[Mind]:
        with self.folds.open(stream := MIND_PREFIX + hashed(user_id)) as found:
            yield found or Mind(stream, user_id)


class Thought:
    """One attempt at changing a mind."""

    def __init__(self, mind: Mind, now: datetime) -> None:
        self.mind = mind
        self.facts: list[Fact] = []
        self.others: list[Fact] = []
        """Of other streams, to commit with those."""
        self._now = now
        self._new_ids: dict[str, str] = {}

    def add(self, kind: Callable[..., Fact], *fields: Any) -> None:
        mind = self.mind
        if not (mind.version or self.facts):
            self.facts.append(MindOpened(mind.id, 1, self._now, mind.owner_id))
        self.facts.append(kind(mind.id, mind.version + len(self.facts) + 1, self._now, *fields))

    def learn(
        self, conversation_id: str, sources: dict[str, tuple[str, Findings]]
    ) -> dict[str, list[str]]:
        """Given each source's text and findings, return the ids of its entities."""
        mentions: list[Mention] = []
        links: list[Link] = []
        mentioned = {}
        for source_id, (text, findings) in sources.items():
            related = (findings.relationships or [])[:MOST_FOUND]
            ends = [Found(name) for one in related for name in (one.from_name, one.to_name)]
            known = [Found(entity.name) for entity in self.mind.entities.named_in(text)]
            own: dict[str, Mention] = {}
            for found in (*findings.entities[:MOST_FOUND], *ends, *known):
                if entity_id := self._id_of(found.name):
                    own.setdefault(entity_id, _mention(entity_id, source_id, found))
            for one in related:
                from_id, to_id = self._id_of(one.from_name), self._id_of(one.to_name)
                if from_id and to_id and (relation := relation_of(one.relation)):
                    links.append(Link(from_id, relation, to_id, source_id))
            mentions += own.values()
            mentioned[source_id] = list(own)
        if mentions:
            self.add(Learned, mentions, links, conversation_id)
        return mentioned

    def _id_of(self, name: str) -> str | None:
        if not 0 < len(name.strip()) <= LONGEST_NAME:
            return None
        if known := self.mind.entities.named(name):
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
