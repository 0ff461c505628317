"""Working memory: what an agent is given of a path."""

from typing import NamedTuple

from branchline.application.access.caller import Caller
from branchline.application.conversations.repository import AlternativeView, ConversationRepository
from branchline.application.execution.definitions import Definitions
from branchline.application.memory.active_sources import ActiveSources
from branchline.application.memory.queries import EntityView, IntrospectionView, introspection_views
from branchline.application.memory.repository import UserMemories
from branchline.domain.conversations.conversation import Alternative, Conversation, Path
from branchline.domain.conversations.facts import Speaker
from branchline.domain.conversations.memory_state import SummaryMade
from branchline.domain.deletion import WasDeleted
from branchline.domain.json_values import Json
from branchline.domain.memory.budget import DEFAULT_BUDGET, MOST_RECENT, Offer, fit
from branchline.domain.memory.compression import TRIGGER
from branchline.domain.memory.entities import Entity, description_of, ranked
from branchline.domain.memory.prompt_lines import entity_line, note_line, summary_line
from branchline.domain.memory.user_memory import CAROUSEL_SIZE, UserMemory

ROLES = {Speaker.USER: "user", Speaker.AGENT: "assistant"}


class WorkingMemory(NamedTuple):
    recent: list[AlternativeView]
    summaries: list[SummaryMade]
    entities: list[EntityView]
    introspections: list[IntrospectionView]
    messages: list[Json]
    total_tokens: int
    token_budget: int
    cut_ids: list[str]
    omitted_turns: int
    is_crowded: bool


class WorkingMemories:
    def __init__(
        self,
        repository: ConversationRepository,
        user_memories: UserMemories,
        definitions: Definitions,
    ) -> None:
        self._repository = repository
        self._user_memories = user_memories
        self._definitions = definitions

    def current(self, caller: Caller, conversation_id: str) -> WorkingMemory:
        with self._repository.open(caller, conversation_id) as conversation:
            return self.assemble(conversation, conversation.tip, conversation.process_id)

    def budget_of(self, process_id: str | None) -> int:
        try:
            stated = self._definitions.graph(process_id).token_budget if process_id else None
        except WasDeleted:
            stated = None
        return stated or DEFAULT_BUDGET

    def active_entity_ids(self, conversation: Conversation, tip: Alternative) -> list[str]:
        with self._user_memories.open(conversation.started.owner_id) as memory:
            return [one.id for one, _ in _active(conversation, conversation.path_to(tip), memory)]

    def assemble(
        self, conversation: Conversation, tip: Alternative | None, process_id: str | None
    ) -> WorkingMemory:
        path, budget = conversation.path_to(tip), self.budget_of(process_id)
        summaries = conversation.summaries_of(path)[::-1]
        start = summaries[0].span.last_depth + 1 if summaries else 0
        turns = path.between(max(start, len(path) - MOST_RECENT), len(path))[::-1]
        views = self._repository.alternative_views(conversation, turns)

        with self._user_memories.open(conversation.started.owner_id) as memory:
            active_sources = ActiveSources(
                self._user_memories.active_paths, memory, (conversation, path)
            )
            active = [
                (entity, relevance, description_of(entity, active_sources))
                for entity, relevance in _active(conversation, path, memory)
            ]
            carried = {
                memory.entities[one]
                for one in conversation.memory_state.carried
                if one in memory.entities
            }
            carousel = introspection_views(memory, 0, CAROUSEL_SIZE)
            notes = [one for one in carousel if active_sources.upholds(one.fact.provenance)]
            offer = Offer(
                [one.content or "" for one in views],
                [summary_line(one.content) for one in summaries],
                [entity_line(one.name, known, one in carried) for one, _, known in active],
                [note_line(one.fact.content) for one in notes],
            )
            taken, tokens, wanted = fit(offer, budget)
            entities = [EntityView.of(*one) for one in active[: len(taken.entities)]]
        kept = [*zip(views, taken.turns, strict=False)][::-1]
        summaries = summaries[: len(taken.summaries)]
        covered = sum(one.span.last_depth - one.span.first_depth + 1 for one in summaries)
        return WorkingMemory(
            recent=[one for one, _ in kept],
            summaries=summaries[::-1],
            entities=entities,
            introspections=notes[: len(taken.introspections)],
            messages=_messages(taken, kept),
            total_tokens=tokens,
            token_budget=budget,
            cut_ids=[one.id for one, text in kept if text != (one.content or "")],
            omitted_turns=len(path) - len(kept) - covered,
            is_crowded=wanted > budget * TRIGGER or len(path) - start > MOST_RECENT * TRIGGER,
        )


def _active(
    conversation: Conversation, path: Path, memory: UserMemory
) -> list[tuple[Entity, float]]:
    state, turns = conversation.memory_state, path.between(len(path) - MOST_RECENT, len(path))
    return ranked(memory.entities, [state.mentions.get(one.id, ()) for one in turns], state.carried)


def _messages(taken: Offer, turns: list[tuple[AlternativeView, str]]) -> list[Json]:
    context = "".join((*taken.introspections, *taken.entities, *reversed(taken.summaries)))
    spoken = [(ROLES[one.speaker], text) for one, text in turns if one.content is not None]
    messages = [("system", context), *spoken] if context else spoken
    return [{"role": role, "content": content} for role, content in messages]
