"""Giving a graph to an app, whose engines then continue its threads."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

from langchain_core.runnables import RunnableConfig
from langgraph.pregel import Pregel

from branchline import App, BadInput, Workflow
from branchline.application.execution.handlers import followers_of
from branchline.application.storage.transactions import hashed
from branchline.domain.json_values import checked_text, kind_of
from branchline.integrations.langgraph.allowing import Allowlist
from branchline.integrations.langgraph.continuing import handler_for
from branchline.integrations.langgraph.following import ThreadFollower
from branchline.integrations.langgraph.matching import GRAPH_ID, Graph, Registered

_UNNAMED = "LangGraph"

_graphs: WeakKeyDictionary[App, dict[str, Registered]] = WeakKeyDictionary()


def register(
    app: App,
    graph: Graph,
    *,
    name: str | None = None,
    context: Any = None,
    config: RunnableConfig | Callable[[Workflow], RunnableConfig] | None = None,
    use_async: bool | None = None,
    classes: Sequence[type] = (),
) -> None:
    """Have the app's engines carry on a fork, jump, edit or answer made on the graph's threads.

        register(app, graph, name="support", context=Context(model="small"))

    `name`, by default the one that the graph was compiled with, tells its threads from those of
    other graphs. `context` and `config` are given to each run. Either may be a function of the
    thread's workflow. The graph runs async if a node needs that, or if `use_async` says so.
    An engine loads only the classes that the graph's schemas declare, and these `classes`.
    """
    if not isinstance(app, App):
        raise BadInput(f"Expected a branchline.App, got {kind_of(app)}.", field="app")
    if not isinstance(graph, Pregel):
        message = f"Expected a compiled graph, got {kind_of(graph)}. Call its compile() first."
        raise BadInput(message, field="graph")
    if not (config is None or callable(config) or isinstance(config, dict)):
        raise BadInput(f"Expected a dict or a function, got {kind_of(config)}.", field="config")
    if not (isinstance(classes, Sequence) and all(isinstance(one, type) for one in classes)):
        raise BadInput("Expected a list of classes.", field="classes")
    own: RunnableConfig = graph.config or {}
    metadata = own.get("metadata") or {}
    name = checked_text(name, "name") or metadata.get(GRAPH_ID) or graph.name
    name = None if name == _UNNAMED else name
    handler = f"langgraph:{name or hashed(sorted(graph.nodes))[:12]}"
    graphs = _graphs.setdefault(app, {})
    if name is None and handler in graphs and graphs[handler].graph is not graph:
        message = "This app already has a graph with the same nodes. Give each a name."
        raise BadInput(message, field="name")
    if name is not None:
        graph.config = {**own, "metadata": {**metadata, GRAPH_ID: name}}
    is_async = _needs_async(graph) if use_async is None else use_async
    allowlist = Allowlist(graph, classes)
    graphs[handler] = Registered(graph, name, handler, context, config, is_async, allowlist)
    app.handler(name=handler)(handler_for(graphs, handler))
    followers_of(app)[handler] = partial(ThreadFollower, graphs, handler)


def _needs_async(graph: Graph) -> bool:
    """Whether a node, an edge's condition or a tool has no sync form, here or in a subgraph."""
    parts: list[Any] = []
    for node in graph.nodes.values():
        parts += [node.bound, *getattr(node.bound, "tools_by_name", {}).values()]
        if any(_needs_async(one) for one in node.subgraphs if isinstance(one, Pregel)):
            return True
    for conditions in getattr(getattr(graph, "builder", None), "branches", {}).values():
        parts += [condition.path for condition in conditions.values()]
    return any(
        getattr(part, "func", None) is None
        and (getattr(part, "afunc", None) or getattr(part, "coroutine", None))
        for part in parts
    )
