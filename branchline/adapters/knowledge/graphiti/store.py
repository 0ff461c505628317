"""The knowledge port, on Graphiti."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from contextlib import asynccontextmanager

from graphiti_core.driver.driver import GraphDriver
from graphiti_core.graph_queries import get_nodes_query
from graphiti_core.nodes import EpisodeType, EpisodicNode
from graphiti_core.search.search_utils import fulltext_query

from branchline.adapters.knowledge.embedding_model import embedder
from branchline.adapters.knowledge.extraction import NOTHING, find_entities, is_worth_reading
from branchline.adapters.knowledge.graphiti.clients import graphiti_on
from branchline.adapters.knowledge.graphiti.drivers import Database
from branchline.adapters.knowledge.graphiti.erasing import (
    IS_HIDDEN,
    erase_episodes,
    erase_group,
    unlearn,
)
from branchline.adapters.knowledge.ranking import Index, query_words
from branchline.application.memory.ports import Episode, Match, Model
from branchline.application.storage.transactions import hashed
from branchline.domain.errors import Unavailable
from branchline.domain.memory.names import Findings, Found, Related

_CANDIDATES, _FACTS = 200, 20
_MOST_READ = 5000
"""Neo4j cuts its full-text results before they are narrowed to one conversation."""
_MATCHING = f"""
    YIELD node, score
    WHERE node.group_id = $group AND node.source_description STARTS WITH $conversation
        AND NOT {IS_HIDDEN}
    RETURN node.uuid AS uuid ORDER BY score DESC LIMIT $wanted
"""


class GraphitiKnowledge:
    """An episode's `name` is its source's id. Its `source_description` has three ids, any of which
    may be empty: its conversation's, that of the source before it, and its original's.
    """

    is_remote = True

    def __init__(self, url: str) -> None:
        self._database = Database(url)
        self._has_indexes: set[str] = set()

    async def add(
        self,
        namespace: str,
        episodes: Sequence[Episode],
        model: Model | None,
        hidden: Callable[[], Collection[str]] = tuple,
    ) -> list[Findings]:
        group, gone = _group(namespace), await asyncio.to_thread(hidden)
        if episodes and all(one.group_id in gone for one in episodes):
            return [NOTHING] * len(episodes)
        async with self._indexed(group) as driver:
            # To add_episode, a uuid means an episode that exists. Saving one twice makes one.
            nodes = [_node(group, episode) for episode in episodes]
            for node in nodes:
                await node.save(driver)
            if model:
                return [
                    await _extract(driver, node, episode, model)
                    if is_worth_reading(episode)
                    else NOTHING
                    for node, episode in zip(nodes, episodes, strict=True)
                ]
        return await find_entities(episodes, None)

    async def search(
        self,
        namespace: str,
        query: str,
        limit: int,
        conversation_id: str | None = None,
        hidden: Collection[str] = (),
    ) -> list[Match]:
        """Candidates come by their words and by the facts drawn from them. We rank them."""
        group, words = _group(namespace), " ".join(query_words(query))
        async with self._indexed(group) as driver:
            if not (matching := words and fulltext_query(words, [group], driver)):
                return []
            records, _, _ = await driver.execute_query(
                get_nodes_query("episode_content", "$query", _MOST_READ, driver.provider)
                + _MATCHING,
                query=matching,
                group=group,
                conversation=f"{conversation_id}," if conversation_id else "",
                hidden=list(hidden),
                limit=_MOST_READ,
                wanted=_CANDIDATES,
            )
            facts = await graphiti_on(driver, None).search(
                words, group_ids=[group], num_results=_FACTS
            )
            uuids = [record["uuid"] for record in records]
            uuids += [uuid for fact in facts for uuid in fact.episodes[-_FACTS:]]
            nodes = await EpisodicNode.get_by_uuids(driver, uuids)
        own = [node for node in nodes if node.group_id == group]
        return await asyncio.to_thread(_ranked, own, query, limit, conversation_id, hidden)

    async def erase(
        self, namespace: str, hidden: Collection[str], source_ids: Collection[str]
    ) -> None:
        async with self._indexed(group := _group(namespace)) as driver:
            await unlearn(driver, [_uuid(group, one) for one in source_ids])
            await erase_episodes(driver, group, hidden)

    async def erase_all(self, namespace: str) -> None:
        async with self._database.connected(group := _group(namespace)) as driver:
            await erase_group(driver, group)

    async def check(self) -> None:
        async with self._database.connected("branchline") as driver:
            await driver.execute_query("RETURN 1")

    @asynccontextmanager
    async def _indexed(self, group: str) -> AsyncIterator[GraphDriver]:
        try:
            async with self._database.connected(group) as driver:
                if group not in self._has_indexes:
                    await driver.build_indices_and_constraints()
                    self._has_indexes.add(group)
                yield driver
        except Unavailable:
            self._has_indexes.clear()  # it may come back empty
            raise


def _group(namespace: str) -> str:
    """Letters and digits only, and different for each user."""
    return f"branchline{hashed(namespace)}"


def _uuid(group: str, source_id: str) -> str:
    return hashed([group, source_id])


def _node(group: str, episode: Episode) -> EpisodicNode:
    return EpisodicNode(
        uuid=_uuid(group, episode.source_id),
        name=episode.source_id,
        group_id=group,
        source=EpisodeType.text,
        source_description=",".join(
            one or "" for one in (episode.conversation_id, episode.follows, episode.copy_of)
        ),
        content=episode.content,
        created_at=episode.at,
        valid_at=episode.at,
    )


async def _extract(
    driver: GraphDriver, node: EpisodicNode, episode: Episode, model: Model
) -> Findings:
    results = await graphiti_on(driver, model).add_episode(
        node.name,
        node.content,
        node.source_description,
        node.valid_at,
        node.source,
        node.group_id,
        node.uuid,
        # By default its context is the user's latest episodes, whichever path they are on.
        previous_episode_uuids=[_uuid(node.group_id, episode.follows)] if episode.follows else [],
    )
    names = {one.uuid: one.name for one in results.nodes}
    # A node's own summary is drawn from every episode, abandoned ones too.
    facts = {
        edge.source_node_uuid: edge.fact for edge in results.edges if edge.episodes == [node.uuid]
    }
    return Findings(
        [Found(one.name, None, facts.get(one.uuid)) for one in results.nodes],
        [
            Related(names[edge.source_node_uuid], edge.name, names[edge.target_node_uuid])
            for edge in results.edges
            if edge.expired_at is None
            and {edge.source_node_uuid, edge.target_node_uuid} <= names.keys()
        ],
    )


def _ranked(
    nodes: list[EpisodicNode],
    query: str,
    limit: int,
    conversation_id: str | None,
    hidden: Collection[str],
) -> list[Match]:
    index, episodes = Index(embedder()), {}
    index.hide(hidden)
    for node in nodes:
        ids = (one or None for one in node.source_description.split(","))
        episodes[node.name] = Episode(node.name, node.content, node.valid_at, *ids)
        index.add(episodes[node.name])
    return [
        Match(one, episodes[one].conversation_id, episodes[one].content, similarity)
        for one, similarity in index.search(query, limit, conversation_id).items()
    ]
