"""The records of a conversation, from its facts.

Requests for memory's work are left out, so the next engine starts afresh what was not finished.
"""

from collections.abc import Container, Iterator
from typing import cast

from branchline.application.conversations.repository import Texts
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
from branchline.domain.conversations.conversation import Conversation
from branchline.domain.conversations.facts import (
    AlternativeAdded,
    AlternativeSelected,
    ConversationStarted,
)
from branchline.domain.conversations.memory_state import (
    EntitiesCarried,
    EpisodesStored,
    SummaryMade,
)
from branchline.domain.facts import Fact


def chat_lines(facts: Iterator[Fact], texts: Texts, entities: Container[str]) -> Iterator[ChatLine]:
    """`entities` has those that are not deleted."""
    started = cast(ConversationStarted, next(facts))
    conversation = Conversation(started)
    yield ConversationLine(
        conversation.id,
        started.timestamp,
        started.title,
        started.process_id,
        started.parent_id,
        started.origin_turn_id,
    )
    for fact in facts:
        conversation.apply(fact)
        match fact:
            case AlternativeAdded():
                yield _alternative(fact)
            case AlternativeSelected():
                yield SelectionLine(fact.id, fact.timestamp)
            case SummaryMade():
                yield _summary(fact)
            case EntitiesCarried():
                if ids := tuple(one for one in fact.entity_ids if one in entities):
                    yield CarriedLine(fact.timestamp, ids)
            case EpisodesStored():
                for source_id, text in _texts_of(list(fact.mentions), conversation, texts):
                    ids = tuple(one for one in fact.mentions[source_id] if one in entities)
                    yield EpisodeLine(source_id, fact.timestamp, text, ids)


def _alternative(fact: AlternativeAdded) -> AlternativeLine:
    run = fact.generation
    return AlternativeLine(
        fact.id,
        fact.turn_id,
        fact.speaker,
        fact.timestamp,
        fact.parent_id,
        fact.content,
        GenerationPart(run.process_id, run.workflow_id, run.branch_id) if run else None,
        fact.chooses_process,
        fact.original_id,
        fact.is_reference,
    )


def _summary(fact: SummaryMade) -> SummaryLine:
    return SummaryLine(
        fact.id,
        fact.timestamp,
        fact.span.first_depth,
        fact.span.last_id,
        fact.source_ids,
        fact.level,
        fact.content,
        fact.quality.original_tokens,
        fact.quality.similarity,
        fact.quality.milliseconds,
        fact.tool_id,
    )


def _texts_of(
    source_ids: list[str], conversation: Conversation, texts: Texts
) -> Iterator[tuple[str, str]]:
    """An episode is its source's text, so no knowledge store has to be asked."""
    summaries = conversation.memory_state.summaries
    said = [conversation.alternatives[one] for one in source_ids if one not in summaries]
    found = iter(texts.of(conversation.id, said))
    for one in source_ids:
        yield one, summaries[one].content if one in summaries else next(found).content or ""
