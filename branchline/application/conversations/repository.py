"""Opening a conversation for its owner, and reading it into values that outlast the lock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import NamedTuple, cast

from branchline.application.access.caller import Caller
from branchline.application.conversations.write_activity import WriteActivity
from branchline.application.execution.service import Execution
from branchline.application.history.lineages import runs_in
from branchline.application.storage.cache import AggregateCache, Cache
from branchline.application.storage.store import Slice
from branchline.domain.conversations.conversation import Alternative, Conversation, Turn
from branchline.domain.conversations.facts import (
    AlternativeAdded,
    CacheStatus,
    ConversationStarted,
    Generation,
    Speaker,
)
from branchline.domain.conversations.memory_state import episode_id_of
from branchline.domain.deletion import Tombstone, WasDeleted
from branchline.domain.errors import NotFound
from branchline.domain.facts import Fact
from branchline.domain.history.branch import EventRecorded
from branchline.domain.history.events import Event, Status
from branchline.domain.history.execution_plan import Plan
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, encode

_BYTES_AN_ALTERNATIVE = 1300


class Text(NamedTuple):
    content: str | None
    unwritten: CacheStatus | None = None
    """GENERATING or FAILED, where there is no content."""
    error: Json = None


class Texts:
    """What alternatives say: from the fact that added each, or from the run that wrote it."""

    def __init__(self, execution: Execution, cache_bytes: int) -> None:
        self._history = execution.history
        self._definitions = execution.definitions
        self._written: Cache[Text] = Cache(cache_bytes)

    def of(self, conversation_id: str, alternatives: Sequence[Alternative]) -> list[Text]:
        # Not by the alternative's id alone, which an import may repeat in another conversation.
        cached = ((one, self._written.get((conversation_id, one.id))) for one in alternatives)
        known = {one: text for one, text in cached if text}
        missing = [one for one in alternatives if one not in known]
        given = {one.version: one for one in missing if not one.generation}
        slices = [Slice(conversation_id, *run) for run in runs_in(given)]
        for fact in cast(Iterator[AlternativeAdded], self._history.journal.read_known(slices)):
            known[given[fact.originator_version]] = Text(fact.content)
        runs = {one.generation.branch_id: one for one in missing if one.generation}
        lasts = self._history.journal.read_last(list(runs))
        known |= dict(zip(runs.values(), map(self._outcome, lasts), strict=True))
        for one in missing:
            if (content := known[one].content) is not None:
                self._written.put(
                    (conversation_id, one.id),
                    known[one],
                    len(content) * (1 if content.isascii() else 4),
                )
        return [known[one] for one in alternatives]

    def written_by(self, branch_id: str) -> str:
        return self._outcome(self._history.journal.read_last([branch_id])[0]).content or ""

    def _outcome(self, last: Fact | None) -> Text:
        if not isinstance(last, EventRecorded) or not last.event.progress.status.has_ended:
            return Text(None, CacheStatus.GENERATING)
        if last.event.progress.status is not Status.COMPLETED:
            cancelled = {"type": "Cancelled", "message": "The run was cancelled."}
            return Text(None, CacheStatus.FAILED, last.event.data.get("error", cancelled))
        result = self._result(last.event)
        text = _as_text(result)
        if not text and isinstance(result, dict) and result.get("toolCalls"):
            message = (
                "The run ended on a model's tool calls, with no text. Send back their results."
            )
            error = {"type": "UnansweredToolCalls", "message": message}
            return Text(None, CacheStatus.FAILED, error)
        return Text(text)

    def _result(self, ending: Event) -> Json:
        """The definition's `output`, or without one the output of the module that ended last."""
        if ending.data["output"] is not None or not ending.progress.last_completion:
            return ending.data["output"]
        [origin] = self._history.repository.origins([ending.branch_id])
        with suppress(WasDeleted):  # the reply outlasts another user's definition
            graph = self._definitions.graph(cast(Plan, origin.plan).definition_id)
            if graph.output is not None or graph.function is not None:
                return None
        return self._history.lineages.at(origin, [ending.progress.last_completion])[0].data[
            "output"
        ]


def _as_text(result: Json) -> str:
    inner = [result.get("content"), result.get("text")] if isinstance(result, dict) else []
    texts = (one for one in (result, *inner) if isinstance(one, str))
    return next(texts, "" if result is None else encode(result).decode())


class ConversationHeader(NamedTuple):
    """A conversation without its turns."""

    started: ConversationStarted
    process_id: str | None
    updated_at: datetime
    backlog: int = 0
    affected_turn_ids: Sequence[str] = ()

    @property
    def id(self) -> str:
        return self.started.originator_id


class AlternativeView(NamedTuple):
    """An alternative as it stood when it was read."""

    id: str
    conversation_id: str
    turn_id: str
    speaker: Speaker
    parent_id: str | None
    content: str | None
    error: Json
    is_active: bool
    status: CacheStatus
    generation: Generation | None
    original_id: str | None
    created_at: datetime
    episode_id: str | None


class TurnView(NamedTuple):
    """The same for a turn."""

    id: str
    speaker: Speaker
    parent_id: str | None
    is_reference: bool
    alternatives: list[AlternativeView]
    sibling_alternative_ids: list[str]


def header_of(conversation: Conversation) -> ConversationHeader:
    return ConversationHeader(
        conversation.started,
        conversation.process_id,
        conversation.updated_at,
        len(conversation.memory_state.backlog),
    )


class ConversationRepository:
    def __init__(self, execution: Execution, cache_bytes: int) -> None:
        self.texts = Texts(execution, cache_bytes // 2)
        self._journal = execution.history.journal
        self._cache = AggregateCache(
            self._journal,
            lambda first: Conversation(cast(ConversationStarted, first)),
            lambda conversation: len(conversation.alternatives) * _BYTES_AN_ALTERNATIVE,
            cache_bytes // 2,
        )
        self.activity = WriteActivity()

    @contextmanager
    def open(
        self, caller: Caller | None, conversation_id: str, field: str = "conversationId"
    ) -> Iterator[Conversation]:
        """Another user's does not exist. Without a caller, anyone's does."""
        with self._cache.open(parse_id(IdKind.CONVERSATION, conversation_id, field)) as found:
            if found is None or (caller and found.started.owner_id != caller.user_id):
                raise NotFound(f"There is no conversation {conversation_id}.", field=field)
            yield found

    def header(
        self, caller: Caller | None, conversation_id: str, field: str = "conversationId"
    ) -> ConversationHeader:
        with self.open(caller, conversation_id, field) as conversation:
            return header_of(conversation)

    def as_of(self, conversation_id: str, version: int) -> Conversation:
        first, *rest = self._journal.read_known([Slice(conversation_id, 1, version)])
        conversation = Conversation(cast(ConversationStarted, first))
        for fact in rest:
            conversation.apply(fact)
        return conversation

    def parents_of(self, streams: Sequence[str]) -> list[str]:
        """Of those that are forks."""
        ids = IdKind.CONVERSATION.among(streams)
        firsts = cast(
            list[list[ConversationStarted]], self._journal.read([Slice(one, 1, 1) for one in ids])
        )
        erased = [one for one, found in zip(ids, firsts, strict=True) if not found]
        lasts = [last for last in self._journal.read_last(erased) if isinstance(last, Tombstone)]
        parents = [first.parent_id for found in firsts for first in found if first.parent_id]
        return parents + [one for last in lasts for one in last.containers]

    def alternative_views(
        self, conversation: Conversation, alternatives: Sequence[Alternative]
    ) -> list[AlternativeView]:
        texts = self.texts.of(conversation.id, alternatives)
        return [
            AlternativeView(
                one.id,
                conversation.id,
                one.turn.id,
                one.turn.speaker,
                one.parent.id if one.parent else None,
                text.content,
                text.error,
                one.turn.active is one,
                text.unwritten
                or (CacheStatus.STALE if conversation.is_stale(one) else CacheStatus.VALID),
                one.generation,
                one.original_id,
                one.created_at,
                _episode_id(conversation, one),
            )
            for one, text in zip(alternatives, texts, strict=True)
        ]

    def turn_views(self, conversation: Conversation, turns: Sequence[Turn]) -> list[TurnView]:
        views = iter(
            self.alternative_views(
                conversation, [one for turn in turns for one in turn.alternatives]
            )
        )
        return [
            TurnView(
                turn.id,
                turn.speaker,
                turn.parent.id if turn.parent else None,
                turn.is_reference,
                [next(views) for _ in turn.alternatives],
                [one.active.id for one in turn.siblings],
            )
            for turn in turns
        ]


def _episode_id(conversation: Conversation, alternative: Alternative) -> str | None:
    if alternative.turn.is_reference and alternative.original_id:
        return episode_id_of(alternative.original_id)
    return (
        episode_id_of(alternative.id)
        if conversation.memory_state.has_episode(alternative.id)
        else None
    )
