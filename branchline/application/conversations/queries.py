"""The use cases that read conversations."""

from itertools import islice

from branchline.application.caller import Caller
from branchline.application.conversations.trees import Exchange, Heading, Said, Trees, heading_of
from branchline.application.conversations.view import (
    ConversationView,
    conversation_order,
    fork_order,
)
from branchline.application.pages import DEFAULT_PAGE_SIZE, Page, numbered_page, page_size
from branchline.domain.errors import NotFound

_MOST_TURNS = 10_000


class ConversationQueries:
    def __init__(self, trees: Trees, view: ConversationView) -> None:
        self._trees = trees
        self._view = view

    def find(self, caller: Caller, conversation_id: str) -> Heading | None:
        try:
            return self.heading(caller, conversation_id)
        except NotFound:
            return None

    def heading(self, caller: Caller, conversation_id: str) -> Heading:
        with self._trees.open(caller, conversation_id, "id") as conversation:
            return heading_of(conversation)

    def page(
        self, caller: Caller, forks_of: str | None, first: int | None, after: str | None
    ) -> Page[Heading]:
        prefix = fork_order(forks_of) if forks_of else conversation_order(caller.user_id)
        name = "forks" if forks_of else "conversations"
        return self._view.page(
            name, prefix, first, after, lambda ids: [self.heading(caller, one) for one in ids]
        )

    def turns(
        self, caller: Caller, conversation_id: str, first: int | None, after: str | None
    ) -> Page[Exchange]:
        def load(start: int, stop: int) -> tuple[list[Exchange], int]:
            with self._trees.open(caller, conversation_id) as conversation:
                turns = conversation.turns
                return self._trees.exchanges(conversation, turns[start:stop]), len(turns)

        return numbered_page("turns", first, after, load)

    def active_path(self, caller: Caller, conversation_id: str) -> list[Said]:
        with self._trees.open(caller, conversation_id) as conversation:
            return self._trees.said(conversation, conversation.active_path)

    def active_turns(
        self, caller: Caller, conversation_id: str, last: int | None
    ) -> list[Exchange]:
        """The turns of the active path, each with all its alternatives."""
        size = page_size(last, "last", _MOST_TURNS)
        with self._trees.open(caller, conversation_id) as conversation:
            path = conversation.active_path[-size:] if size else []
            return self._trees.exchanges(conversation, [one.turn for one in path])

    def turns_beyond(self, caller: Caller, conversation_id: str) -> list[Exchange]:
        with self._trees.open(caller, conversation_id) as conversation:
            turns = [*islice(conversation.turns_beyond(), DEFAULT_PAGE_SIZE)]
            return self._trees.exchanges(conversation, turns)

    def alternative(self, caller: Caller, conversation_id: str, alternative_id: str) -> Said:
        with self._trees.open(caller, conversation_id) as conversation:
            found = conversation.alternative(alternative_id, "alternativeId")
            return self._trees.said(conversation, [found])[0]
