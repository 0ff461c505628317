"""The projection behind the lists of conversations and of their forks."""

from collections.abc import Sequence
from typing import cast

from branchline.application.journal import Journal
from branchline.application.projection import Projection
from branchline.application.store import Change, Slice
from branchline.application.view_keys import Table, digest, number
from branchline.domain.conversations.facts import ConversationStarted
from branchline.domain.ids import IdKind, uuid_bytes

_FAR_OFF = 2**62


def conversation_order(owner_id: str) -> bytes:
    """The prefix of a user's conversations, the last changed first. Values are ids."""
    return Table.CONVERSATION_ORDER + digest(owner_id)


def fork_order(conversation_id: str) -> bytes:
    """The prefix of a conversation's forks, oldest first. Values are ids."""
    return Table.FORK_ORDER + uuid_bytes(conversation_id)


class ConversationView(Projection):
    def __init__(self, journal: Journal) -> None:
        super().__init__(journal, Table.CONVERSATIONS_POSITION)

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        ids = [change.stream for change in changes if change.stream.startswith(IdKind.CONVERSATION)]
        firsts = self._journal.read([Slice(stream, 1, 1) for stream in ids])
        new = {}
        for [first], last in zip(firsts, self._journal.read_last(ids), strict=True):
            started, own = cast(ConversationStarted, first), uuid_bytes(first.originator_id)
            age = number(_FAR_OFF - round((last or first).timestamp.timestamp() * 1e6))
            keys = [conversation_order(started.owner_id) + age + own]
            keys += [fork_order(started.parent_id) + own] if started.parent_id else []
            new[first.originator_id] = dict.fromkeys(keys, first.originator_id.encode())
        return self._replacing(Table.CONVERSATION_ROWS, new)
