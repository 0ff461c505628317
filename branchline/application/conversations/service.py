"""The use cases of conversations, assembled over execution's."""

from branchline.application.catalog.service import Catalog
from branchline.application.conversations.commands import ConversationCommands
from branchline.application.conversations.forking import Forking
from branchline.application.conversations.memory.ports import Knowledge
from branchline.application.conversations.memory.service import Memory
from branchline.application.conversations.queries import ConversationQueries
from branchline.application.conversations.rush import Rush
from branchline.application.conversations.subscriptions import ConversationSubscriptions
from branchline.application.conversations.trees import Trees
from branchline.application.conversations.view import ConversationView
from branchline.application.execution.service import Execution


class Conversations:
    def __init__(
        self, execution: Execution, catalog: Catalog, knowledge: Knowledge, cache_bytes: int
    ) -> None:
        history = execution.history
        self.trees = Trees(execution, cache_bytes * 3 // 5)
        history.feed.containers.append(self.trees.parents_of)
        self.view = ConversationView(history.journal, self.trees)
        self.rush = rush = Rush()
        self.memory = Memory(execution, catalog, self.trees, knowledge, rush, cache_bytes * 2 // 5)
        self.commands = ConversationCommands(execution, self.trees, self.memory.remembering, rush)
        self.forking = Forking(history, self.trees, self.memory.remembering)
        self.queries = ConversationQueries(self.trees, self.view)
        self.subscriptions = ConversationSubscriptions(execution, self.queries)
