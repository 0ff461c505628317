"""Working memory: what an agent is given of a path."""

from typing import NamedTuple

from branchline.application.caller import Caller
from branchline.application.conversations.memory.minds import Minds
from branchline.application.conversations.memory.profiles import Profile, Reflection, reflections
from branchline.application.conversations.memory.selection import Selection
from branchline.application.conversations.trees import Said, Trees
from branchline.application.execution.definitions import Definitions
from branchline.domain.conversations.conversation import Alternative, Conversation, Path
from branchline.domain.conversations.facts import Speaker
from branchline.domain.conversations.memory.budget import (
    DEFAULT_BUDGET,
    MOST_RECENT,
    Offer,
    fit,
    summary_line,
)
from branchline.domain.conversations.memory.entities import Entity
from branchline.domain.conversations.memory.facts import SummaryMade
from branchline.domain.conversations.memory.mind import CAROUSEL_SIZE, Mind
from branchline.domain.conversations.memory.portraits import Portrait, portrait_of
from branchline.domain.conversations.memory.relevance import ranked
from branchline.domain.conversations.memory.windows import TRIGGER
from branchline.domain.json_values import Json

ROLES = {Speaker.USER: "user", Speaker.AGENT: "assistant"}


class WorkingMemory(NamedTuple):
    recent: list[Said]
    summaries: list[SummaryMade]
    entities: list[Profile]
    introspections: list[Reflection]
    messages: list[Json]
    total_tokens: int
    token_budget: int
    cut_ids: list[str]
    omitted_turns: int
    is_crowded: bool


class Remembering:
    def __init__(self, trees: Trees, minds: Minds, definitions: Definitions) -> None:
        self._trees = trees
        self._minds = minds
        self._definitions = definitions

    def current(self, caller: Caller, conversation_id: str) -> WorkingMemory:
        with self._trees.open(caller, conversation_id) as conversation:
            return self.assemble(conversation, conversation.tip, conversation.process_id)

    def budget_of(self, process_id: str | None) -> int:
        stated = self._definitions.graph(process_id).token_budget if process_id else None
        return stated or DEFAULT_BUDGET

    def active_entity_ids(self, conversation: Conversation, tip: Alternative) -> list[str]:
        with self._minds.open(conversation.started.owner_id) as mind:
            return [one.id for one, _ in _active(conversation, conversation.path_to(tip), mind)]

    def assemble(
        self, conversation: Conversation, tip: Alternative | None, process_id: str | None
    ) -> WorkingMemory:
        path, budget = conversation.path_to(tip), self.budget_of(process_id)
        summaries = conversation.summaries_of(path)[::-1]
        start = summaries[0].span.last_depth + 1 if summaries else 0
        turns = path.between(max(start, len(path) - MOST_RECENT), len(path))[::-1]
        said = self._trees.said(conversation, turns)

        with self._minds.open(conversation.started.owner_id) as mind:
            selection = Selection(self._minds.outlines, mind, (conversation, path))
            active = [
                (entity, relevance, portrait_of(entity, selection))
                for entity, relevance in _active(conversation, path, mind)
            ]
            carried = {mind.entities[entity_id] for entity_id in conversation.record.carried}
            carousel = reflections(mind, 0, CAROUSEL_SIZE)
            notes = [one for one in carousel if selection.upholds(one.fact.footing)]
            offer = Offer(
                [one.content or "" for one in said],
                [summary_line(one.content) for one in summaries],
                [_line_on(one.name, portrait, one in carried) for one, _, portrait in active],
                [f"Your own note: {one.fact.content}\n" for one in notes],
            )
            taken, tokens, wanted = fit(offer, budget)
            entities = [Profile.of(*one) for one in active[: len(taken.entities)]]
        kept, summaries = (
            [*zip(said, taken.turns, strict=False)][::-1],
            summaries[: len(taken.summaries)],
        )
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


def _active(conversation: Conversation, path: Path, mind: Mind) -> list[tuple[Entity, float]]:
    record, turns = conversation.record, path.between(len(path) - MOST_RECENT, len(path))
    return ranked(mind.entities, [record.mentions.get(one.id, ()) for one in turns], record.carried)


def _line_on(name: str, portrait: Portrait, is_carried: bool) -> str:
    """A bare name that the turns themselves have is worth no tokens."""
    told = " ".join(portrait.sentences)
    kind = f" ({portrait.type})" if portrait.type else ""
    return f"Known of {name}{kind}: {told or 'only the name.'}\n" if told or is_carried else ""


def _messages(taken: Offer, turns: list[tuple[Said, str]]) -> list[Json]:
    context = "".join((*taken.introspections, *taken.entities, *reversed(taken.summaries)))
    spoken = [(ROLES[one.speaker], text) for one, text in turns if one.content is not None]
    messages = [("system", context), *spoken] if context else spoken
    return [{"role": role, "content": content} for role, content in messages]
