"""The use cases that read conversations, and the projection behind their lists and backlogs."""

from collections.abc import Sequence
from itertools import islice

from branchline.application.access.caller import Caller
from branchline.application.conversations.repository import (
    AlternativeView,
    ConversationHeader,
    ConversationRepository,
    TurnView,
)
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, number, under, walk
from branchline.application.storage.paging import DEFAULT_PAGE_SIZE, Page, numbered_page, page_size
from branchline.application.storage.store import Change
from branchline.application.storage.views import Projection
from branchline.domain.deletion import WasDeleted
from branchline.domain.errors import NotFound
from branchline.domain.ids import IdKind, uuid_bytes

_FAR_OFF = 2**62
_MOST_TURNS = 10_000


def conversation_order(owner_id: str) -> bytes:
    """The prefix of a user's conversations, the last changed first. Values are ids."""
    return Table.CONVERSATION_ORDER + digest(owner_id)


def fork_order(conversation_id: str) -> bytes:
    """The prefix of a conversation's forks, oldest first. Values are ids."""
    return Table.FORK_ORDER + uuid_bytes(conversation_id)


class ConversationView(Projection):
    def __init__(self, journal: Journal, repository: ConversationRepository) -> None:
        super().__init__(journal, Table.CONVERSATIONS_POSITION)
        self._repository = repository

    def backlog(self, owner_id: str | None) -> int:
        """How many episodes are still to be stored: a user's, or everyone's."""
        prefix = Table.BACKLOGS + (b"" if owner_id is None else digest(owner_id))
        return sum(int.from_bytes(count) for _, count in walk(self.scan, under(prefix)))

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        new: dict[str, dict[bytes, bytes]] = {}
        for stream in IdKind.CONVERSATION.among(one.stream for one in changes):
            try:
                header = self._repository.header(None, stream)
            except NotFound:
                new[stream] = {}
                continue
            started, own = header.started, uuid_bytes(stream)
            age = number(_FAR_OFF - round(header.updated_at.timestamp() * 1e6))
            keys = [conversation_order(started.owner_id) + age + own]
            keys += [fork_order(started.parent_id) + own] if started.parent_id else []
            new[stream] = dict.fromkeys(keys, stream.encode())
            if header.backlog:
                new[stream][Table.BACKLOGS + digest(started.owner_id) + own] = number(
                    header.backlog
                )
        return self._replacing(Table.CONVERSATION_ROWS, new)


class ConversationQueries:
    def __init__(self, repository: ConversationRepository, view: ConversationView) -> None:
        self._repository = repository
        self._view = view

    def find(self, caller: Caller, conversation_id: str) -> ConversationHeader | None:
        try:
            return self.header(caller, conversation_id)
        except NotFound:
            return None

    def header(self, caller: Caller, conversation_id: str) -> ConversationHeader:
        return self._repository.header(caller, conversation_id, "id")

    def page(
        self, caller: Caller, forks_of: str | None, first: int | None, after: str | None
    ) -> Page[ConversationHeader]:
        prefix = fork_order(forks_of) if forks_of else conversation_order(caller.user_id)
        name = "forks" if forks_of else "conversations"

        def listed(conversation_id: str) -> ConversationHeader:
            if (found := self.find(caller, conversation_id)) is None:
                raise WasDeleted(conversation_id)  # so that the page is read again
            return found

        return self._view.page(name, prefix, first, after, lambda ids: [*map(listed, ids)])

    def turns(
        self, caller: Caller, conversation_id: str, first: int | None, after: str | None
    ) -> Page[TurnView]:
        def load(start: int, stop: int) -> tuple[list[TurnView], int]:
            with self._repository.open(caller, conversation_id) as conversation:
                turns = conversation.turns
                return self._repository.turn_views(conversation, turns[start:stop]), len(turns)

        return numbered_page("turns", first, after, load)

    def active_path(self, caller: Caller, conversation_id: str) -> list[AlternativeView]:
        with self._repository.open(caller, conversation_id) as conversation:
            return self._repository.alternative_views(conversation, conversation.active_path)

    def active_turns(
        self, caller: Caller, conversation_id: str, last: int | None
    ) -> list[TurnView]:
        """The turns of the active path, each with all its alternatives."""
        size = page_size(last, "last", _MOST_TURNS)
        with self._repository.open(caller, conversation_id) as conversation:
            path = conversation.active_path[-size:] if size else []
            return self._repository.turn_views(conversation, [one.turn for one in path])

    def turns_beyond(self, caller: Caller, conversation_id: str) -> list[TurnView]:
        with self._repository.open(caller, conversation_id) as conversation:
            turns = [*islice(conversation.turns_beyond(), DEFAULT_PAGE_SIZE)]
            return self._repository.turn_views(conversation, turns)

    def alternative(
        self, caller: Caller, conversation_id: str, alternative_id: str
    ) -> AlternativeView:
        with self._repository.open(caller, conversation_id) as conversation:
            found = conversation.alternative(alternative_id, "alternativeId")
            return self._repository.alternative_views(conversation, [found])[0]
