"""The checks of conversations, and of what is remembered from them."""

from collections.abc import Iterator

from branchline.application.conversations.repository import ConversationRepository
from branchline.application.memory.repository import UserMemories, memory_stream
from branchline.application.storage.journal import Journal
from branchline.application.upkeep.verifying.problems import Problem


def conversation(journal: Journal, chats: ConversationRepository, stream: str) -> Iterator[Problem]:
    with chats.open(None, stream) as folded:
        runs = [one.generation for one in folded.alternatives.values() if one.generation]
        needed = [*filter(None, [folded.started.parent_id]), *(run.branch_id for run in runs)]
    for gone in journal.deleted_among(needed):
        yield Problem(f"{stream}: it needs {gone}, which has been deleted.")


def user_memory(memories: UserMemories, stream: str) -> Iterator[Problem]:
    with memories.cache.open(stream) as log:
        owner_id = log.memory().owner_id if log else None
        entities = log.memory().entities.all.values() if log else ()
        nameless = [one.id for one in entities if not one.name]
    for entity_id in nameless:
        yield Problem(f"{stream}: it refers to {entity_id}, which nothing mentions.")
    if owner_id and memory_stream(owner_id) != stream:
        yield Problem(f"{stream}: it holds another user's memory.")
