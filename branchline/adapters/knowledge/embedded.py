"""Episodes in Branchline's own store: a stream for each user, indexed in memory when searched."""

import asyncio
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import cast
from weakref import WeakValueDictionary

from branchline.adapters.knowledge.embedding_model import embedder
from branchline.adapters.knowledge.extraction import find_entities
from branchline.adapters.knowledge.ranking import Index
from branchline.application.memory.episode_log import EpisodeLog, episode_stream
from branchline.application.memory.ports import Episode, EpisodesAdded, Match, Model
from branchline.application.storage.cache import AggregateCache
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.domain.facts import Fact
from branchline.domain.memory.names import Findings


class _UserIndex:
    def __init__(self, first: Fact) -> None:
        self.index = Index(embedder())
        self.versions: dict[str, int] = {}
        """Of the fact that has each source's episode."""
        self.apply(first)

    def apply(self, fact: Fact) -> None:
        self.version = fact.originator_version
        for episode in cast(EpisodesAdded, fact).episodes:
            self.index.add(episode)
            self.versions.setdefault(episode.source_id, self.version)


class EmbeddedKnowledge:
    is_remote = False

    def __init__(self, journal: Journal, cache_bytes: int) -> None:
        self._journal = journal
        self._log = EpisodeLog(journal)
        self._indexes = AggregateCache(journal, _UserIndex, lambda one: one.index.size, cache_bytes)
        self._threads: WeakValueDictionary[str, ThreadPoolExecutor] = WeakValueDictionary()

    async def add(
        self,
        namespace: str,
        episodes: Sequence[Episode],
        model: Model | None,
        hidden: Callable[[], Collection[str]] = tuple,
    ) -> list[Findings]:
        if episodes:
            await asyncio.to_thread(self._log.append, episode_stream(namespace), episodes, hidden)
        return await find_entities(episodes, model)

    async def search(
        self,
        namespace: str,
        query: str,
        limit: int,
        conversation_id: str | None = None,
        hidden: Collection[str] = (),
    ) -> list[Match]:
        # A thread for each user: those who wait for an index to be built must hold no shared one.
        thread = self._threads.setdefault(namespace, ThreadPoolExecutor(1, "branchline search"))
        stream = episode_stream(namespace)
        return await asyncio.wrap_future(
            thread.submit(self._search, stream, query, limit, conversation_id, hidden)
        )

    async def erase(
        self, namespace: str, hidden: Collection[str], source_ids: Collection[str]
    ) -> None:
        """It keeps nothing outside the log."""

    async def erase_all(self, namespace: str) -> None:
        """The same."""

    async def check(self) -> None:
        await asyncio.to_thread(self._journal.position)

    def _search(
        self,
        stream: str,
        query: str,
        limit: int,
        conversation_id: str | None,
        hidden: Collection[str],
    ) -> list[Match]:
        with self._indexes.open(stream) as indexed:
            if indexed is None:
                return []
            indexed.index.hide(hidden)
            similarities = indexed.index.search(query, limit, conversation_id)
            versions = {indexed.versions[source_id] for source_id in similarities}
        found = self._journal.read([Slice(stream, version, version) for version in versions])
        facts = (cast(EpisodesAdded, fact) for own in found for fact in own)
        episodes = {one.source_id: one for fact in facts for one in fact.episodes}
        return [
            Match(source_id, episode.conversation_id, episode.content, value)
            for source_id, value in similarities.items()
            if (episode := episodes.get(source_id))  # or it was erased as this search ran
        ]
