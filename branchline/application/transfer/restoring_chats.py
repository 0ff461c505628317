"""Adding a file's conversations, with the work that memory has done on them.

Turns and selections are history, and must agree with the store's as far as both go. Summaries and
episodes are added where the store has none, since each store may have made its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import cast

from branchline.application.memory.ports import Episode
from branchline.application.transfer.destination import (
    Destination,
    belongs_to_another,
    facts_of,
    was_deleted,
)
from branchline.application.transfer.executed_runs import ExecutedRuns
from branchline.application.transfer.export_format import (
    AlternativeLine,
    CarriedLine,
    ChatLine,
    ConversationLine,
    EpisodeLine,
    GenerationPart,
    SelectionLine,
    SummaryLine,
)
from branchline.application.transfer.export_reading import in_utc
from branchline.application.transfer.new_episodes import NewEpisodes
from branchline.domain.conversations.conversation import Alternative, Conversation
from branchline.domain.conversations.facts import (
    AlternativeAdded,
    AlternativeSelected,
    ConversationStarted,
    Generation,
    Speaker,
)
from branchline.domain.conversations.memory_state import (
    EntitiesCarried,
    EpisodesRequested,
    EpisodesStored,
    PathRange,
    Quality,
    SummaryMade,
)
from branchline.domain.errors import BadInput, Conflict, NotFound, quoted
from branchline.domain.facts import Fact
from branchline.domain.history.workflow import Purpose
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import checked_text, encode

_MOVES = (AlternativeAdded, AlternativeSelected)
_EPISODES_A_FACT = 50


class RestoringChats:
    def __init__(
        self, destination: Destination, executed: ExecutedRuns, workflow_of: Mapping[str, str]
    ) -> None:
        self.parents: dict[str, str | None] = {}
        """Of every conversation so far."""
        self.entity_ids: set[str] = set()
        """Those that they name."""
        self.added: set[tuple[str, str]] = set()
        """By conversation, the new summaries, and the new episodes that have entities."""
        self.episodes = NewEpisodes(destination)
        self._destination = destination
        self._executed = executed
        self._workflow_of = workflow_of
        self._open: Conversation | None = None
        self._stored_moves: Iterator[Fact] = iter(())
        """The store's that the file has not yet come to."""
        self._unfiled: dict[str, list[str]] = {}
        self._filed_at = destination.history.clock()

    def add(self, line: ChatLine) -> None:
        if not isinstance(line, EpisodeLine) or len(self._unfiled) >= _EPISODES_A_FACT:
            self.finish()
        if isinstance(line, ConversationLine):
            self._start(line)
            return
        if (chat := self._open) is None:
            raise BadInput("This must follow the line of its conversation.")
        at = in_utc(line.timestamp, "timestamp")
        match line:
            case AlternativeLine():
                self._move(chat, self._alternative(chat, line, at))
            case SelectionLine():
                chosen = _known(chat, line.alternative_id, "alternative_id")
                self._move(chat, AlternativeSelected(*_next(chat, at), chosen.id))
            case SummaryLine():
                self._summary(chat, line, at)
            case EpisodeLine():
                self._episode(chat, line, at)
            case CarriedLine():
                ids = self._entities(line.entity_ids)
                if not chat.memory_state.carried.keys() >= set(ids):
                    self._append(chat, EntitiesCarried(*_next(chat, at), ids))

    def finish(self) -> None:
        """Mark the episodes so far as stored, so that no engine pays for them again."""
        if (chat := self._open) and self._unfiled:
            self._append(chat, EpisodesRequested(*_next(chat, self._filed_at), [*self._unfiled]))
            self._append(chat, EpisodesStored(*_next(chat, self._filed_at), self._unfiled, []))
            self._unfiled = {}
        self.episodes.stage()

    def _start(self, line: ConversationLine) -> None:
        chat_id = parse_id(IdKind.CONVERSATION, line.conversation_id, "conversation_id")
        if chat_id in self.parents:
            raise BadInput(f"Conversation {chat_id} is in the file twice.", field="conversation_id")
        parent_id = turn_id = None
        if line.parent_id is not None or line.origin_turn_id is not None:
            parent_id = self.known(line.parent_id, "parent_id")
            turn_id = parse_id(IdKind.TURN, line.origin_turn_id, "origin_turn_id")
        hint = line.definition_id
        started = ConversationStarted(
            chat_id,
            1,
            in_utc(line.created_at, "created_at"),
            self._destination.caller.user_id,
            checked_text(line.title, "title"),
            None if hint is None else self._executed.use(hint, "definition_id"),
            parent_id,
            turn_id,
        )
        self.parents[chat_id] = parent_id
        self._destination.claims.take(chat_id)
        self._open, self._stored_moves = Conversation(started), iter(())
        [head] = self._destination.history.journal.heads([chat_id])
        if head.is_deleted:
            raise was_deleted(chat_id)
        if head.version:
            self._take_up(self._open, head.version)
        else:
            self._destination.staging.add(started)
            self._destination.claims.need([parent_id] if parent_id else [])

    def known(self, text: str | None, field: str) -> str:
        """The id of a conversation that a line names."""
        if (chat_id := parse_id(IdKind.CONVERSATION, text, field)) not in self.parents:
            raise BadInput(f"There is no conversation {chat_id} earlier in the file.", field=field)
        return chat_id

    def _take_up(self, chat: Conversation, version: int) -> None:
        journal = self._destination.history.journal
        facts = facts_of(journal, chat.id, 1, version)
        started = cast(ConversationStarted, next(facts))
        if started.owner_id != chat.started.owner_id:
            raise belongs_to_another(chat.id)
        if encode(started) != encode(chat.started):
            raise _differs(chat, "in how it starts")
        for fact in facts:
            chat.apply(fact)
        again = facts_of(journal, chat.id, 2, version)
        self._stored_moves = (fact for fact in again if isinstance(fact, _MOVES))

    def _move(self, chat: Conversation, fact: AlternativeAdded | AlternativeSelected) -> None:
        if (stored := next(self._stored_moves, None)) is None:
            if isinstance(fact, AlternativeAdded):
                _check_place(chat, fact)
            self._append(chat, fact)
        elif encode(stored) != encode(replace(fact, originator_version=stored.originator_version)):
            raise _differs(chat, f"at {fact.id}")

    def _append(self, chat: Conversation, fact: Fact) -> None:
        chat.apply(fact)
        self._destination.staging.add(fact)
        self._destination.claims.need([chat.id])

    def _alternative(
        self, chat: Conversation, line: AlternativeLine, at: datetime
    ) -> AlternativeAdded:
        if (line.content is None) == (line.generation is None):
            raise BadInput("Give exactly one of content and generation.", field="content")
        if line.generation and line.speaker is Speaker.USER:
            raise BadInput("Only an agent's turn can be generated.", field="generation")
        parent_id, original_id = line.parent_id, line.original_id
        return AlternativeAdded(
            *_next(chat, at),
            parse_id(IdKind.ALTERNATIVE, line.alternative_id, "alternative_id"),
            parse_id(IdKind.TURN, line.turn_id, "turn_id"),
            line.speaker,
            None if parent_id is None else _known(chat, parent_id, "parent_id").id,
            checked_text(line.content, "content"),
            self._generation(chat, line.generation) if line.generation else None,
            line.chooses_definition,
            None
            if original_id is None
            else parse_id(IdKind.ALTERNATIVE, original_id, "original_id"),
            line.is_reference,
        )

    def _generation(self, chat: Conversation, part: GenerationPart) -> Generation:
        """A reply's text is read from its run with no further check, so the run is the file's."""
        field, staging = "generation.branch_id", self._destination.staging
        branch_id = parse_id(IdKind.BRANCH, part.branch_id, field)
        workflow_id = parse_id(IdKind.WORKFLOW, part.workflow_id, "generation.workflow_id")
        if self._workflow_of.get(branch_id) != workflow_id:
            message = f"Workflow {workflow_id} has no branch {branch_id} earlier in the file."
            raise BadInput(message, field=field)
        is_executed = staging.saved_branch(branch_id).is_executed
        [details] = staging.scratch.repository.details([workflow_id])
        chat_id: str | None = chat.id
        while chat_id and chat_id != details.subject_id:
            chat_id = self.parents[chat_id]
        if not (is_executed and chat_id and details.purpose is Purpose.GENERATION):
            message = f"Branch {branch_id} was not run for a reply in this conversation."
            raise BadInput(message, field=field)
        definition_id = self._executed.use(part.definition_id, "generation.definition_id")
        return Generation(definition_id, workflow_id, branch_id)

    def _summary(self, chat: Conversation, line: SummaryLine, at: datetime) -> None:
        summary_id, state = (
            parse_id(IdKind.SUMMARY, line.summary_id, "summary_id"),
            chat.memory_state,
        )
        if summary_id in state.summaries:
            return
        last, first = (
            _known(chat, line.last_alternative_id, "last_alternative_id"),
            line.first_depth,
        )
        path = chat.path_to(last)
        if first >= len(path) or (first and not _is_summarised(chat, path.at(first - 1))):
            message = "A summary starts at the first turn, or where an earlier summary ends."
            raise BadInput(message, field="first_depth")
        for source_id in line.source_ids:
            _check_source(chat, source_id, "source_ids")
        made = SummaryMade(
            *_next(chat, at),
            summary_id,
            PathRange(first, last.turn.depth, last.id),
            line.source_ids,
            line.level,
            checked_text(line.content, "content") or "",
            Quality(line.original_tokens, line.similarity, line.milliseconds),
            None if line.tool_id is None else parse_id(IdKind.TOOL, line.tool_id, "tool_id"),
        )
        self._append(chat, made)
        self.added.add((chat.id, summary_id))

    def _episode(self, chat: Conversation, line: EpisodeLine, at: datetime) -> None:
        source_id, state = line.source_id, chat.memory_state
        _check_source(chat, source_id, "source_id")
        ids, content = self._entities(line.entity_ids), checked_text(line.content, "content") or ""
        if source_id not in state.unrequested or source_id in self._unfiled:
            return
        if said := chat.alternatives.get(source_id):
            follows = said.parent.id if said.parent else None
            episode = Episode(
                source_id, content, said.created_at, chat.id, follows, said.original_id
            )
        else:
            episode = Episode(source_id, content, state.summaries[source_id].timestamp, chat.id)
        self.episodes.add(episode)
        self._unfiled[source_id], self._filed_at = ids, at
        if ids:
            self.added.add((chat.id, source_id))

    def _entities(self, given: Sequence[str]) -> list[str]:
        ids = [parse_id(IdKind.ENTITY, one, "entity_ids") for one in given]
        self.entity_ids.update(ids)
        return ids


def _next(chat: Conversation, at: datetime) -> tuple[str, int, datetime]:
    return chat.id, chat.version + 1, at


def _known(chat: Conversation, alternative_id: str, field: str) -> Alternative:
    try:
        return chat.alternative(alternative_id, field)
    except NotFound as error:
        raise BadInput(error.message, field=field) from None


def _check_source(chat: Conversation, source_id: str, field: str) -> None:
    if source_id not in chat.alternatives and source_id not in chat.memory_state.summaries:
        message = f"This conversation has no alternative or summary {quoted(source_id)}."
        raise BadInput(message, field=field)


def _is_summarised(chat: Conversation, tip: Alternative) -> bool:
    chain = chat.summaries_of(chat.path_to(tip))
    return bool(chain) and chain[-1].span.last_id == tip.id


def _check_place(chat: Conversation, fact: AlternativeAdded) -> None:
    if fact.id in chat.alternatives:
        raise BadInput(f"Alternative {fact.id} is there twice.", field="alternative_id")
    if fact.is_reference and (chat.turns or not fact.original_id):
        raise BadInput("Only a fork's first turn can be a reference.", field="is_reference")
    above = chat.alternatives[fact.parent_id].turn if fact.parent_id else None
    try:
        turn = chat.turn(fact.turn_id, "turn_id")
    except NotFound:
        if above is None and chat.turns:
            raise BadInput("Only the first turn has no parent.", field="parent_id") from None
        return
    if turn.parent is not above or turn.speaker is not fact.speaker or turn.is_reference:
        message = f"Turn {turn.id} has another speaker or parent, or is a reference."
        raise BadInput(message, field="turn_id")


def _differs(chat: Conversation, where: str) -> Conflict:
    return Conflict(
        f"Conversation {chat.id} is in this store already, and differs from the file {where}. "
        "To keep both, import into another store."
    )
