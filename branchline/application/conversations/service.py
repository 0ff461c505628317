"""The use cases of conversations, assembled over execution's."""

from branchline.application.conversations.commands import ConversationCommands
from branchline.application.conversations.forking import Forking
from branchline.application.conversations.queries import ConversationQueries
from branchline.application.conversations.remembering import Remembering
from branchline.application.conversations.subscriptions import ConversationSubscriptions
from branchline.application.conversations.trees import Trees
from branchline.application.conversations.view import ConversationView
from branchline.application.execution.service import Execution


class Conversations:
    def __init__(self, execution: Execution, cache_bytes: int) -> None:
        history = execution.history
        self.trees = Trees(history, cache_bytes)
        self.view = ConversationView(history.journal)
        self.remembering = Remembering(self.trees)
        self.commands = ConversationCommands(execution, self.trees, self.remembering)
        self.forking = Forking(history, self.trees)
        self.queries = ConversationQueries(self.trees, self.view)
        self.subscriptions = ConversationSubscriptions(execution, self.queries)
