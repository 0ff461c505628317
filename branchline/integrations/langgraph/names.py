"""What LangGraph's names for channels, tasks and namespaces say."""

import re
from collections.abc import Sequence

ROOT = ""
NO_TASK = "00000000-0000-0000-0000-000000000000"

START = "__start__"
SENDS = "__pregel_tasks"
ERROR = "__error__"
HANDLED = "__error_source_node__"
INTERRUPT = "__interrupt__"
RESUME = "__resume__"
RETURN = "__return__"
NO_WRITES = "__no_writes__"
CONTROL = frozenset({ERROR, HANDLED, INTERRUPT, RESUME})
"""Writes to these say what happened to a task. Any other is a part of its result."""

EDGE, JOIN = "branch:to:", "join:"
DELTA_COUNTERS = "counters_since_delta_snapshot"

_USERS_OWN = ("__root__", "__previous__", "__end__")
_NODE = re.compile(r"~__pregel_pull, (.*)", re.S)
_SEND = re.compile(r"~__pregel_push, (\d{10})(?:, 0{10})?")
_CALL = re.compile(r"~__pregel_push, (~.*), (\d{10}), 0{9}1", re.S)
_HANDLER = re.compile(r"(.*), node_error_handler, 0{10}", re.S)


def is_bookkeeping(channel: str) -> bool:
    return channel.startswith(("__", "branch:", JOIN, "start:")) and channel not in _USERS_OWN


def is_call(path: str) -> bool:
    """Whether it is that of a `@task`, whose result goes to its caller and not to the state."""
    return _CALL.fullmatch(path) is not None


def is_send(path: str) -> bool:
    return _SEND.fullmatch(path) is not None


def task_name(path: str, sends: Sequence[str]) -> str | None:
    """LangGraph does not tell a saver what a `@task` is called, so it is named by its place."""
    if found := _HANDLER.fullmatch(path):
        return f"{task_name(found[1], sends)}.error_handler"
    if found := _NODE.fullmatch(path):
        return found[1]
    if found := _CALL.fullmatch(path):
        return f"{task_name(found[1], sends)}[{int(found[2])}]"
    if found := _SEND.fullmatch(path):
        return sends[index] if (index := int(found[1])) < len(sends) else "Send"
    return None


def module_name(namespace: str, node: str | None = None) -> str:
    """`outer/inner`, without the ids of the tasks that ran the subgraphs."""
    parts = [part.partition(":")[0] for part in namespace.split("|") if not part.isdigit()]
    return "/".join(filter(None, [*parts, node]))


def lasts_one_task(namespace: str) -> bool:
    """Or else it is that of a subgraph with `checkpointer=True`, which lasts for the thread."""
    return ":" in namespace
