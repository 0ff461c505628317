"""Which entities matter at the end of a path, and what the agent is told of each."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TypeAlias

from branchline.domain.conversations.memory.entities import Entities, Entity

Admits: TypeAlias = Callable[[str | None], bool]
"""Whether what came from this source may be shown on a path."""

MOST_ACTIVE = 20
_TURNS_TO_HALVE = 10
_CARRIED = 0.5
_MOST_EDGES_TOLD, _MOST_EDGES_READ = 5, 50


def ranked(
    entities: Entities, mentions: Sequence[Sequence[str]], carried: Iterable[str]
) -> list[tuple[Entity, float]]:
    """`mentions` has each recent turn's entities, oldest first. Relevance is from 0 to 1."""
    heat: defaultdict[str, float] = defaultdict(float, dict.fromkeys(carried, _CARRIED))
    for age, ids in enumerate(reversed(mentions)):
        for entity_id in ids:
            heat[entity_id] += 0.5 ** (age / _TURNS_TO_HALVE)
    merged: defaultdict[Entity, float] = defaultdict(float)
    for entity_id, amount in heat.items():
        merged[entities[entity_id]] += amount
    scored = [(one, 0.8 * hot / (hot + 1) + 0.2 * one.weight) for one, hot in merged.items()]
    return sorted(scored, key=lambda pair: -pair[1])[:MOST_ACTIVE]


def told_of(entity: Entity, admits: Admits) -> list[str]:
    """What is known of it beyond its name."""
    parts, described, enrichment = [], entity.described, entity.enrichment
    if described and admits(described.source_id):
        parts.append(described.description or "")
    if enrichment and enrichment.content and all(map(admits, enrichment.source_ids)):
        parts.append(enrichment.content)
    newest = islice(reversed(entity.edges.items()), _MOST_EDGES_READ)
    edges = (edge for edge, sources in newest if any(map(admits, sources)))
    told = islice(edges, _MOST_EDGES_TOLD)
    return parts + [f"{edge.source.name} {edge.relation} {edge.target.name}." for edge in told]
