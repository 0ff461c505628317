"""The use case that starts a conversation from a turn of another."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

from branchline.application.access.caller import Caller, Scope
from branchline.application.conversations.ports import Prompts
from branchline.application.conversations.repository import (
    AlternativeView,
    ConversationHeader,
    ConversationRepository,
)
from branchline.application.history.service import History
from branchline.application.process.clock import new_id
from branchline.application.storage.tombstones import claims
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.conversations.facts import (
    AlternativeAdded,
    CacheStatus,
    ConversationStarted,
    Speaker,
)
from branchline.domain.conversations.memory_state import EntitiesCarried
from branchline.domain.errors import Conflict, RuleViolation
from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text


@dataclass(frozen=True)
class Fork:
    conversation_id: str
    turn_id: str
    title: str | None = None
    keep_path: bool = False
    copy_entities: bool = False


class Forking:
    def __init__(
        self, history: History, repository: ConversationRepository, prompts: Prompts
    ) -> None:
        self._history = history
        self._repository = repository
        self._prompts = prompts

    def fork(
        self, caller: Caller, fork: Fork, key: IdempotencyKey | None = None
    ) -> ConversationHeader:
        caller.require(Scope.WRITE)
        title = checked_text(fork.title, "title")

        def decide(held: ExitStack) -> Decision[ConversationHeader]:
            parent_id = parse_id(IdKind.CONVERSATION, fork.conversation_id, "conversationId")
            claim = claims(self._history.journal, [parent_id], self._history.clock())
            parent = held.enter_context(self._repository.open(caller, fork.conversation_id))
            turn, now = parent.turn(fork.turn_id, "turnId"), self._history.clock()
            started = ConversationStarted(
                new_id(IdKind.CONVERSATION, now),
                1,
                now,
                caller.user_id,
                f"Fork of {parent.started.title or 'an untitled conversation'}"
                if title is None
                else title,
                parent.process_id,
                parent.id,
                turn.id,
            )
            if fork.keep_path:
                kept = parent.path_to(turn.active).between(0, turn.depth + 1)
            else:
                kept = [turn.active] if turn.speaker is Speaker.AGENT else []
            facts = _copies(
                started,
                self._repository.alternative_views(parent, kept),
                as_reference=not fork.keep_path,
            )
            if fork.copy_entities:
                active = self._prompts.active_entity_ids(parent, turn.active)
                facts.append(EntitiesCarried(started.originator_id, len(facts) + 2, now, active))
            return Decision(
                [started, *facts, *claim],
                ConversationHeader(started, parent.process_id, now),
                started.originator_id,
            )

        recall = partial(self._repository.header, caller)
        command = Command(caller.user_id, key, ("forkConversation", fork), None, decide, recall)
        return self._history.transactions.run(command)


def _copies(
    started: ConversationStarted, kept: list[AlternativeView], *, as_reference: bool
) -> list[Fact]:
    """A generated one points to the same run. A failed one has nothing to copy."""
    if any(one.status is CacheStatus.GENERATING for one in kept):
        raise Conflict("That turn is still being generated.", field="turnId", retry_after=1)
    if as_reference and any(one.content is None for one in kept):
        message = "That turn failed. Regenerate it, or fork at the one before."
        raise RuleViolation(message, field="turnId", rule="failed-turn")
    copies: list[Fact] = []
    parent_id, now = None, started.timestamp
    for one in kept:
        if one.content is not None:
            copy = AlternativeAdded(
                started.originator_id,
                len(copies) + 2,
                now,
                id=new_id(IdKind.ALTERNATIVE, now),
                turn_id=new_id(IdKind.TURN, now),
                speaker=one.speaker,
                parent_id=parent_id,
                content=None if one.generation else one.content,
                generation=one.generation,
                original_id=one.original_id or one.id,
                is_reference=as_reference,
            )
            copies.append(copy)
            parent_id = copy.id
    return copies
