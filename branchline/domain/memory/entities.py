"""The things that a user's conversations tell of: their relations, relevance and descriptions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from typing import NamedTuple, Protocol

from branchline.domain.memory.facts import EntityEnriched, Link, Mention, Provenance
from branchline.domain.memory.names import name_key, phrases_in

MOST_ACTIVE = 20
_TURNS_TO_HALVE = 10
_CARRIED = 0.5
_MOST_READ = 20
"""Of an entity's descriptions, of its edges, and of each edge's sources: the newest."""
_MOST_EDGES_TOLD = 5


class Edge(NamedTuple):
    source: "Entity"
    relation: str
    target: "Entity"


@dataclass(eq=False, slots=True, repr=False)
class Entity:
    id: str
    name: str
    """Empty only in mid-fold, if its first mentions have been forgotten."""
    created_at: datetime
    is_users: bool = False
    told: list[Mention] = field(default_factory=list)
    """The user's own mentions that gave a type or a description, oldest first."""
    extracted: list[Mention] = field(default_factory=list)
    """The same for the others."""
    names: dict[str, str] = field(default_factory=dict)
    """By key."""
    sources: dict[str, None] = field(default_factory=dict)
    edges: dict[Edge, list[str | None]] = field(default_factory=dict)
    """With the sources of each. Both ends hold the same list."""
    merged_ids: list[str] = field(default_factory=list)
    enrichments: list[EntityEnriched] = field(default_factory=list)

    @property
    def ids(self) -> list[str]:
        return [self.id, *self.merged_ids]

    @property
    def density(self) -> int:
        return len(self.sources) + len(self.edges)

    @property
    def weight(self) -> float:
        """From 0 to 1: how much it matters, whatever is being talked about."""
        score = math.log1p(self.density) + self.is_users + bool(self.enrichments)
        return score / (score + 3)


class Entities:
    def __init__(self) -> None:
        self.all: dict[str, Entity] = {}
        self._merged: dict[str, Entity] = {}
        self._by_key: dict[str, Entity] = {}

    def __getitem__(self, entity_id: str) -> Entity:
        """The id of one that was merged stands for the survivor."""
        return self.all.get(entity_id) or self._merged[entity_id]

    def __contains__(self, entity_id: str) -> bool:
        return entity_id in self.all or entity_id in self._merged

    def named(self, name: str) -> Entity | None:
        return self._by_key.get(name_key(name))

    def named_in(self, text: str) -> dict[Entity, str]:
        """Each as the text spells it.

        Only the user's own are found in lower case, since "Will" is also a word.
        """
        named: dict[Entity, str] = {}
        for key, words in phrases_in(text) if self._by_key else ():
            if (found := self._by_key.get(key)) and (found.is_users or not words[0][0].islower()):
                spelling = found.names[key]
                named.setdefault(found, spelling if spelling in text else " ".join(words))
        return named

    def at(self, entity_id: str, now: datetime) -> Entity:
        """It is made if need be."""
        if entity_id not in self:
            self.all[entity_id] = Entity(entity_id, "", now)
        return self[entity_id]

    def note(self, mention: Mention, at: datetime) -> Entity:
        entity, key = self.at(mention.entity_id, at), name_key(mention.name)
        entity.name = entity.name or mention.name
        entity.names.setdefault(key, mention.name)
        self._by_key[key] = entity
        if mention.source_id is None:
            entity.is_users = True
        else:
            entity.sources[mention.source_id] = None
        if mention.type or mention.description:
            (entity.extracted if mention.source_id else entity.told).append(mention)
        return entity

    def link(self, link: Link, at: datetime) -> None:
        edge = Edge(self.at(link.from_id, at), link.relation, self.at(link.to_id, at))
        self._join(edge, [link.source_id])

    def merge(self, survivor: Entity, merged: Entity) -> None:
        del self.all[merged.id]
        survivor.name = survivor.name or merged.name
        survivor.merged_ids += merged.ids
        self._merged |= dict.fromkeys(survivor.merged_ids, survivor)
        self._by_key |= dict.fromkeys(merged.names, survivor)
        survivor.names = merged.names | survivor.names
        survivor.sources = merged.sources | survivor.sources
        survivor.told[:0] = merged.told
        survivor.extracted[:0] = merged.extracted
        survivor.enrichments[:0] = merged.enrichments
        for edge, sources in merged.edges.items():
            if edge.source is merged:
                del edge.target.edges[edge]
                self._join(edge._replace(source=survivor), sources)
            else:
                del edge.source.edges[edge]
                self._join(edge._replace(target=survivor), sources)

    def _join(self, edge: Edge, sources: list[str | None]) -> None:
        if edge.source is not edge.target:
            edge.target.edges[edge] = edge.source.edges.setdefault(edge, [])
            edge.source.edges[edge] += sources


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
        if entity_id in entities:  # or it has been forgotten
            merged[entities[entity_id]] += amount
    scored = [(one, 0.8 * hot / (hot + 1) + 0.2 * one.weight) for one, hot in merged.items()]
    return sorted(scored, key=lambda pair: -pair[1])[:MOST_ACTIVE]


class SourceFilter(Protocol):
    def admits(self, source_id: str | None) -> bool: ...

    def upholds(self, provenance: Provenance) -> bool: ...


class Description(NamedTuple):
    type: str | None
    description: str | None
    enrichment: EntityEnriched | None
    edges: dict[Edge, str | None]
    """Newest first, each with one of its sources."""

    @property
    def sentences(self) -> list[str]:
        texts = [self.description, self.enrichment.content if self.enrichment else None]
        return [*filter(None, texts), *map(sentence_of, islice(self.edges, _MOST_EDGES_TOLD))]


def sentence_of(edge: Edge) -> str:
    return f"{edge.source.name} {edge.relation} {edge.target.name}."


def description_of(
    entity: Entity, source_filter: SourceFilter | None, most_edges: int = _MOST_READ
) -> Description:
    """The newest word stands, but nothing extracted replaces the user's."""

    def admits(source_id: str | None) -> bool:
        return source_filter is None or source_filter.admits(source_id)

    def newest(sources: Sequence[str | None]) -> list[str | None]:
        return [*islice(filter(admits, reversed(sources[-_MOST_READ:])), 1)]

    words = [*entity.extracted[-_MOST_READ:], *entity.told][::-1]
    enrichments = reversed(entity.enrichments)
    edges = islice(reversed(entity.edges.items()), most_edges)
    return Description(
        next((one.type for one in words if one.type and admits(one.source_id)), None),
        next((one.description for one in words if one.description and admits(one.source_id)), None),
        next(
            (
                one
                for one in enrichments
                if source_filter is None or source_filter.upholds(one.provenance)
            ),
            None,
        ),
        {edge: source_id for edge, sources in edges for source_id in newest(sources)},
    )
