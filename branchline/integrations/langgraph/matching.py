"""Telling which of an app's graphs a thread is of. A saver is never shown the graph."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from langgraph.pregel import Pregel

from branchline import Branch, Client
from branchline.domain.json_values import Json
from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.allowing import Allowlist
from branchline.integrations.langgraph.standing import newest_first, own_record, top_checkpoint

GRAPH_ID = "graph_id"
"""LangGraph's name for it in a run's metadata, which each checkpoint gets."""

Graph = Pregel[Any, Any, Any, Any]


@dataclass(frozen=True)
class Registered:
    graph: Graph
    name: str | None
    handler: str
    context: Any
    config: Any
    is_async: bool
    allowlist: Allowlist


def fitting(client: Client, branch: Branch, graphs: Sequence[Registered]) -> list[Registered]:
    """The one that the thread names, or else all that have its nodes and channels."""
    checkpoints, modules = _ends(client, branch)
    channels = {name for one in checkpoints for name in one.get("versions", ())}
    nodes = {name for one in checkpoints for name in one.get("seen", ()) if name[:2] != "__"}
    nodes |= {name.removeprefix(names.EDGE) for name in channels if name.startswith(names.EDGE)}
    if (chosen := _graph_id(branch.metadata)) is not None:
        return [one for one in graphs if one.name == chosen]
    # A graph that another's node invokes inherits that one's metadata, but has other nodes.
    related = [one for one in graphs if (nodes | modules) & one.graph.nodes.keys()]
    for checkpoint in checkpoints:
        if (named := _graph_id(checkpoint.get("metadata"))) is not None:
            if same := [
                one for one in (related if nodes or modules else graphs) if one.name == named
            ]:
                return same
            related = [one for one in related if one.name is None]
            break
    return [
        one
        for one in related
        if nodes <= one.graph.nodes.keys() and channels <= one.graph.channels.keys()
    ]


def _ends(client: Client, branch: Branch) -> tuple[list[dict[str, Json]], set[str]]:
    """The last checkpoint, and the nodes heard from since.

    An early fork has seen little of its graph, so the current and the first branch count too.
    """
    checkpoints, modules = [], set()
    others = (client.branch(branch.workflow_id), next(client.branches(branch.workflow_id)))
    for one in {one.id: one for one in (branch, *others)}.values():
        for event in newest_first(client, one):
            if checkpoint := top_checkpoint(event):
                checkpoints.append(checkpoint)
                break
            if event.module_name and own_record(event.data):
                modules.add(event.module_name.partition("/")[0].partition("[")[0])
    return checkpoints, modules - {names.START}


def _graph_id(metadata: Json) -> Json:
    return metadata.get(GRAPH_ID) if isinstance(metadata, dict) else None
