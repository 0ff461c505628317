"""Memory's use cases and handlers, assembled over conversations'."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime

from branchline.application.catalog.service import Catalog
from branchline.application.conversations.repository import ConversationRepository
from branchline.application.execution.service import Execution
from branchline.application.memory.commands import MemoryCommands
from branchline.application.memory.context import MemoryContext
from branchline.application.memory.erasing import MemoryErasing
from branchline.application.memory.handlers.enrichment import EnrichmentHandler
from branchline.application.memory.handlers.episodes import EpisodeHandler
from branchline.application.memory.handlers.introspection import IntrospectionHandler
from branchline.application.memory.handlers.summaries import SummaryHandler
from branchline.application.memory.ports import Knowledge, Likeness
from branchline.application.memory.queries import MemoryQueries
from branchline.application.memory.repository import UserMemories
from branchline.application.memory.stored_format import FORMS
from branchline.application.memory.triggers import MemoryTriggers, MemoryWork
from branchline.application.memory.working_memory import WorkingMemories
from branchline.application.storage.subject import Follower, Redact, Subject
from branchline.domain.facts import Fact


class Memory(Subject):
    forms = FORMS

    def __init__(
        self,
        execution: Execution,
        catalog: Catalog,
        repository: ConversationRepository,
        knowledge: Knowledge,
        likeness: Likeness,
        cache_bytes: int,
    ) -> None:
        user_memories = UserMemories(execution.history.journal, cache_bytes)
        self._context = MemoryContext(
            execution, repository, user_memories, knowledge, catalog.tool_calls
        )
        self.knowledge = knowledge
        self.user_memories = user_memories
        self.working = WorkingMemories(repository, user_memories, execution.definitions)
        self.triggers = MemoryTriggers(self._context, self.working)
        self.commands = MemoryCommands(self._context, catalog.entries)
        self.queries = MemoryQueries(self._context)
        self.followers = [Follower("memories", self.triggers.step)]
        self._likeness = likeness
        self._erasing = MemoryErasing(self._context)

    def start(self) -> None:
        context, likeness = self._context, self._likeness
        context.execution.built_ins |= {
            MemoryWork.STORE.handler: EpisodeHandler(context).store,
            MemoryWork.COMPRESS.handler: SummaryHandler(context, self.working, likeness).compress,
            MemoryWork.ENRICH.handler: EnrichmentHandler(context).enrich,
            MemoryWork.INTROSPECT.handler: IntrospectionHandler(context).introspect,
        }

    def forgetting(self, user_id: str, now: datetime) -> tuple[list[Fact], list[str]]:
        """The tombstones that end all of a user's memory, and the ids for the order to erase it.

        Commit them with the deletion of the user's conversations, or after it.
        """
        return self._erasing.forgetting(user_id, now)

    def runs_drawn_from(
        self, owner_id: str, ids: Sequence[str], parts_of: Callable[[str], list[str]]
    ) -> Sequence[str]:
        return self._erasing.runs_drawn_from(owner_id, ids, parts_of)

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        yield from self.triggers.replace_deleted(owner_id, ids)
        yield from self._erasing.erase(owner_id, ids)

    def erase_quoted(self, owner_id: str, ids: Sequence[str], redact: Redact) -> Iterator[None]:
        return self._erasing.erase_quoted(owner_id, ids, redact)
