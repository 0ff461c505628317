"""Taking episodes out of a Graphiti graph, with what was extracted from them.

Graphiti's own `remove_episode` keeps the wording of an edge that another episode repeats.
"""

from collections.abc import Collection, Iterator

from graphiti_core.driver.driver import GraphDriver

_NODES_A_QUERY = 200

IS_HIDDEN = "(split(node.source_description, ',')[0] IN $hidden OR node.name IN $hidden)"

_HIDDEN = f"MATCH (node:Episodic {{group_id: $group}}) WHERE {IS_HIDDEN} RETURN node.uuid AS uuid"
_EPISODES = "UNWIND $uuids AS uuid MATCH (episode:Episodic {uuid: uuid})"
_MENTIONED = f"{_EPISODES}-[:MENTIONS]->(entity:Entity) WITH DISTINCT entity"
_EDGES = f"{_MENTIONED} MATCH (entity)-[edge:RELATES_TO]-() WITH DISTINCT edge"
# Each finds its work by the mentions, which go last, so a purge that is cut short can go on.
_UNLEARNING = (
    # An edge has the words of its first episode.
    f"{_EDGES} WHERE edge.episodes[0] IN $uuids DELETE edge",
    f"""{_EDGES} WHERE any(one IN edge.episodes WHERE one IN $uuids)
    SET edge.episodes = [one IN edge.episodes WHERE NOT one IN $uuids]""",
    f"""{_MENTIONED} OPTIONAL MATCH (other:Episodic)-[:MENTIONS]->(entity)
    WITH entity, sum(
        CASE WHEN NOT other.uuid IN $uuids AND other.content CONTAINS entity.name THEN 1 ELSE 0 END
    ) AS spellings
    WHERE spellings = 0 DETACH DELETE entity""",
    f"{_MENTIONED} SET entity.summary = ''",
    f"{_EPISODES}-[mention:MENTIONS]->() DELETE mention",
)
_SOME_OF_A_GROUP = """
    MATCH (node {group_id: $group}) WITH node LIMIT 2000 DETACH DELETE node RETURN count(*) AS gone
"""


async def erase_episodes(driver: GraphDriver, group: str, hidden: Collection[str]) -> None:
    records, _, _ = await driver.execute_query(_HIDDEN, group=group, hidden=list(hidden))
    for uuids in _batches([record["uuid"] for record in records]):
        await unlearn(driver, uuids)
        await driver.execute_query(f"{_EPISODES} DETACH DELETE episode", uuids=uuids)


async def unlearn(driver: GraphDriver, episode_uuids: Collection[str]) -> None:
    """The episodes themselves stay."""
    for uuids in _batches(list(episode_uuids)):
        for query in _UNLEARNING:
            await driver.execute_query(query, uuids=uuids)


async def erase_group(driver: GraphDriver, group: str) -> None:
    while True:
        records, _, _ = await driver.execute_query(_SOME_OF_A_GROUP, group=group)
        if not (records and records[0]["gone"]):
            return


def _batches(uuids: list[str]) -> Iterator[list[str]]:
    return (uuids[first : first + _NODES_A_QUERY] for first in range(0, len(uuids), _NODES_A_QUERY))
