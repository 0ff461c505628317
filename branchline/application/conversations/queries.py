"""The use cases that read conversations."""

from branchline.application.caller import Caller
from branchline.application.conversations.trees import Exchange, Heading, Said, Trees, heading_of
from branchline.application.conversations.view import (
    ConversationView,
    conversation_order,
    fork_order,
)
from branchline.application.pages import Contents, Page, page_size, read_cursor, write_cursor
from branchline.application.view_keys import number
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
        size = page_size(first, "first")
        start = 0 if after is None else int.from_bytes(read_cursor("turns", after, "after"))

        def contents() -> Contents[Exchange]:
            with self._trees.open(caller, conversation_id) as conversation:
                items = self._trees.exchanges(
                    conversation, conversation.turns[start : start + size]
                )
                ends = range(start + 1, start + len(items) + 1)
                cursors = [write_cursor("turns", number(end)) for end in ends]
                return Contents(items, cursors, start > 0, start + size < len(conversation.turns))

        def count() -> int:
            with self._trees.open(caller, conversation_id) as conversation:
                return len(conversation.turns)

        return Page(size, contents, count)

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

    def alternative(self, caller: Caller, conversation_id: str, alternative_id: str) -> Said:
        with self._trees.open(caller, conversation_id) as conversation:
            found = conversation.alternative(alternative_id, "alternativeId")
            return self._trees.said(conversation, [found])[0]
