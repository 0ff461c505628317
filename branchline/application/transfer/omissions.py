"""What a file leaves out, in the same words for its export and its import."""

from collections.abc import Mapping
from typing import Any

from branchline.domain.catalog.entries import Entry, Secret, Webhook
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import quoted

NEVER_EXPORTED = (
    "Warning: an export leaves out what is shared with whom, metrics, the audit trail, "
    "idempotency keys, and the runs that filled memory or sent webhook notices."
)
GRAPHITI_NOT_READ = (
    "Warning: Graphiti's graph is left out. The episodes and entities in it are in the file."
)
GRAPHITI_NOT_WRITTEN = (
    "Warning: episodes were not added to Graphiti, so a search of memory will not find them."
)


def no_value(entry: Entry[Any]) -> list[str]:
    if isinstance(entry.spec, Secret):
        return [
            f"Warning: the value of secret {quoted(entry.name)} ({entry.id}) is not in the file. "
            "Once imported, calls that need it fail until rotateSecret gives it one."
        ]
    if isinstance(entry.spec, Webhook):
        return [
            f"Warning: the signing key of webhook {quoted(entry.name)} ({entry.id}) is not in "
            "the file. Once imported, it sends nothing until rotateWebhookKey makes one."
        ]
    return []


def tools_in(graphs: Mapping[str, Graph]) -> dict[str, str]:
    """By each tool's id, a definition that calls it, as a message names it."""
    return {one: _named(graph) for graph in graphs.values() for one in graph.tool_ids}


def children_beyond(graphs: Mapping[str, Graph]) -> dict[str, str]:
    """The same for the children that they would run, and that are not among them."""
    among = {*graphs, *(graph.name for graph in graphs.values())}
    return {
        module.workflow: _named(graph)
        for graph in graphs.values()
        for module in graph.modules.values()
        if module.workflow and module.workflow not in among
    }


def no_child(child: str, parent: str) -> str:
    return (
        f"Warning: {parent} runs {quoted(child)} as a child, which is not in the file. "
        "That module fails on a store with no such definition or workflow function."
    )


def no_definition(definition_id: str) -> str:
    return (
        f"Warning: definition {definition_id} was erased with its owner, and is not in the file. "
        "Its runs keep their events, but cannot run again."
    )


def _named(graph: Graph) -> str:
    return f"definition {quoted(graph.name)}"
