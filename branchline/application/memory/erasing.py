"""Memory's part in a purge: taking out of the stores what its folds already pass over."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from itertools import islice

from branchline.application.memory.context import MemoryContext
from branchline.application.memory.episode_log import EpisodeLog, episode_stream, index_of
from branchline.application.memory.quotations import quotations
from branchline.application.memory.remote_use import RemoteUse
from branchline.application.memory.repository import (
    ERA_PREFIX,
    FORGETTING_PREFIX,
    memory_stream,
    namespace_of,
)
from branchline.application.storage.keys import clear_under
from branchline.application.storage.store import Eraser, Slice
from branchline.application.storage.subject import Postponed, Redact
from branchline.application.storage.tombstones import tombstone
from branchline.domain.errors import Conflict, Unavailable
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind, time_of

_ORDERED = (IdKind.CONVERSATION, FORGETTING_PREFIX, ERA_PREFIX)
_ENTRIES_A_WRITE = 200
_NOT_GIVEN = (
    "Some of what is deleted went to a knowledge store, and BRANCHLINE_KNOWLEDGE is not set here. "
    "Set it as the engines have it."
)


class MemoryErasing:
    def __init__(self, context: MemoryContext) -> None:
        self._history = context.execution.history
        self._texts = context.repository.texts
        self._journal = context.execution.history.journal
        self._clock = context.execution.history.clock
        self._user_memories = context.user_memories
        self._knowledge = context.knowledge
        self._episodes = EpisodeLog(self._journal)
        self._remote_use = RemoteUse(self._journal)

    def forgetting(self, user_id: str, now: datetime) -> tuple[list[Fact], list[str]]:
        with self._user_memories.open(user_id) as memory:
            era = memory.era
        streams = [memory_stream(user_id), episode_stream(namespace_of(user_id, era))]
        return [tombstone(one, user_id, now) for one in streams], [*streams, f"{ERA_PREFIX}{era}"]

    def runs_drawn_from(
        self, owner_id: str, ids: Sequence[str], parts_of: Callable[[str], list[str]]
    ) -> list[str]:
        """The first release's enrichments and introspections stand in their runs' outputs too."""
        if not any(one.startswith(_ORDERED) for one in ids):
            return []
        with self._user_memories.open(owner_id) as memory:
            notes, enriched = IdKind.INTROSPECTION.among(memory.hidden), memory.hidden_enrichments
        runs = [IdKind.WORKFLOW + one.removeprefix(IdKind.INTROSPECTION) for one in notes]
        for entity_id, last in enriched.items():
            runs += [one for one in parts_of(entity_id) if time_of(one) <= last]
        return runs

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        eraser = self._journal.store.eraser
        if not (eraser and (own := [one for one in ids if one.startswith(_ORDERED)])):
            return
        eras = [namespace_of(owner_id, era) for era in _numbers(ERA_PREFIX, own)]
        with self._user_memories.open(owner_id) as memory:
            era, hidden = memory.era, memory.hidden.copy()
            chat_ids = [
                *IdKind.CONVERSATION.among(own),
                *islice(memory.conversation_of.values(), 1),
            ]
        self._remote_use.infer(owner_id, chat_ids, self._clock())
        if eras:
            yield from self._erase_before(eraser, memory_stream(owner_id), era)
            views = self._journal.store.views
            yield from clear_under(views, [index_of(episode_stream(one)) for one in eras])
        namespace = namespace_of(owner_id, era)
        if conversation_ids := [one for one in own if one in hidden]:
            # Also beside Graphiti, since the log may have episodes from before it was set.
            stream, groups = episode_stream(namespace), IdKind.INTROSPECTION.among(hidden)
            if not self._knowledge.is_remote:
                self._episodes.fence(stream, self._clock())
            now_hidden = partial(self._user_memories.hidden, owner_id)
            yield from self._episodes.erase(eraser, stream, conversation_ids + groups, now_hidden)
        if self._knowledge.is_remote:
            self._erase_remote(owner_id, own, eras, namespace, hidden)
        elif waiting := [one for one in own if self._may_be_remote(owner_id, namespace, one)]:
            raise Postponed(_NOT_GIVEN, waiting)

    def erase_quoted(self, owner_id: str, ids: Sequence[str], redact: Redact) -> Iterator[None]:
        """The facts keep their text until no generation quotes it, since it is found by that."""
        eraser = self._journal.store.eraser
        if not (eraser and (own := [one for one in ids if one.startswith(_ORDERED)])):
            return
        blanks: list[Fact] = []
        while True:
            with self._user_memories.cache.open(memory_stream(owner_id)) as log:
                if log is None:
                    return
                log.note_erased(blanks)
                if not (blanks := log.unerased()):
                    return
                lost = log.lost_text()
            postponed = None
            for run_id, lines in quotations(self._history, self._texts, owner_id, lost):
                try:
                    yield from redact(run_id, lines) if lines else [None]
                except Conflict as why:
                    postponed = Postponed(why.message, own)
            if postponed:
                raise postponed
            for first in range(0, len(blanks), _ENTRIES_A_WRITE):
                some = blanks[first : first + _ENTRIES_A_WRITE]
                eraser.replace([*map(self._journal.codec.to_stored_event, some)])
                yield

    def _may_be_remote(self, owner_id: str, namespace: str, ordered: str) -> bool:
        """A conversation that began after the remote store's last use has nothing there."""
        for era in _numbers(ERA_PREFIX, [ordered]):
            namespace = namespace_of(owner_id, era)
        if (last := self._remote_use.last(namespace)) is None:
            return False
        return not ordered.startswith(IdKind.CONVERSATION) or time_of(ordered) <= last

    def _erase_before(self, eraser: Eraser, stream: str, tombstone_version: int) -> Iterator[None]:
        """The purge itself would pass over a stream that has gone on since."""
        for last in range(tombstone_version - 1, 0, -_ENTRIES_A_WRITE):
            eraser.erase([Slice(stream, max(last - _ENTRIES_A_WRITE + 1, 1), last)])
            yield

    def _erase_remote(
        self, owner_id: str, own: list[str], eras: list[str], namespace: str, hidden: set[str]
    ) -> None:
        with self._user_memories.cache.open(memory_stream(owner_id)) as log:
            versions = _numbers(FORGETTING_PREFIX, own)
            sources = {one for version in versions if log for one in log.sources_of(version)}

        async def erase() -> None:
            for one in eras:
                await self._knowledge.erase_all(one)
            if hidden or sources:
                await self._knowledge.erase(namespace, hidden, sources)

        try:
            with ThreadPoolExecutor(1) as thread:  # the caller's may be running a loop
                thread.submit(asyncio.run, erase()).result()
        except Unavailable as error:
            raise Postponed(error.message, own) from None


def _numbers(prefix: str, ids: Sequence[str]) -> list[int]:
    return [int(one.removeprefix(prefix)) for one in ids if one.startswith(prefix)]
