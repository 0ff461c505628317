"""Memory's use cases and handlers, assembled over conversations'."""

from branchline.application.catalog.service import Catalog
from branchline.application.conversations.memory.chores import Job
from branchline.application.conversations.memory.compressing import Compressing
from branchline.application.conversations.memory.enriching import Enriching
from branchline.application.conversations.memory.filing import Filing
from branchline.application.conversations.memory.introspecting import Introspecting
from branchline.application.conversations.memory.minds import Minds
from branchline.application.conversations.memory.ordering import Ordering
from branchline.application.conversations.memory.ports import Knowledge, Likeness
from branchline.application.conversations.memory.queries import MemoryQueries
from branchline.application.conversations.memory.remembering import Remembering
from branchline.application.conversations.memory.teaching import Teaching
from branchline.application.conversations.memory.workshop import Workshop
from branchline.application.conversations.rush import Rush
from branchline.application.conversations.trees import Trees
from branchline.application.execution.service import Execution


class Memory:
    def __init__(
        self,
        execution: Execution,
        catalog: Catalog,
        trees: Trees,
        knowledge: Knowledge,
        rush: Rush,
        cache_bytes: int,
    ) -> None:
        minds = Minds(execution.history.journal, cache_bytes)
        self._workshop = Workshop(execution, trees, minds, knowledge, catalog.calling)
        self.knowledge = knowledge
        self.remembering = Remembering(trees, minds, execution.definitions)
        self.ordering = Ordering(execution, trees, minds, self.remembering, rush)
        self.teaching = Teaching(execution.history, trees, minds, catalog.entries)
        self.queries = MemoryQueries(self._workshop)

    def add_handlers(self, likeness: Likeness) -> None:
        workshop = self._workshop
        workshop.execution.built_ins |= {
            Job.FILE.handler: Filing(workshop).file,
            Job.COMPRESS.handler: Compressing(workshop, self.remembering, likeness).compress,
            Job.ENRICH.handler: Enriching(workshop).enrich,
            Job.INTROSPECT.handler: Introspecting(workshop).introspect,
        }
