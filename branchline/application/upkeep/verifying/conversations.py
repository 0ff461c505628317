"""The checks of conversations, and of what is remembered from them."""

from collections.abc import Iterator

from branchline.application.conversations.repository import ConversationRepository
from branchline.application.memory.repository import UserMemories
from branchline.application.storage.journal import Journal
from branchline.application.upkeep.verifying.problems import Problem


def conversation(journal: Journal, chats: ConversationRepository, stream: str) -> Iterator[Problem]:
    with chats.open(None, stream) as folded:
        runs = [one.generation for one in folded.alternatives.values() if one.generation]
        needed = [*filter(None, [folded.started.parent_id]), *(run.branch_id for run in runs)]
    for gone in journal.deleted_among(needed):
        yield Problem(f"{stream}: it needs {gone}, which has been deleted.")


def user_memory(memories: UserMemories, stream: str) -> Iterator[Problem]:
    """Folding it raises whatever is wrong."""
    with memories.cache.open(stream):
        return iter(())
