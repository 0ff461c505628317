"""What an engine may load from a thread.

LangGraph's serializer calls whatever a value names, and a thread's owner can write any value. So an
engine, which serves many users, builds only the classes that its own code declares.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import ormsgpack
from langgraph._internal._serde import build_serde_allowlist
from langgraph.checkpoint.serde._msgpack import SAFE_MSGPACK_TYPES
from langgraph.pregel import Pregel

from branchline.domain.errors import BadInput, quoted
from branchline.integrations.langgraph.tagged import NAMING_A_CLASS

_RUNNING_CODE = ("pickle", "json")
"""The second is LangChain's old format, which can also read the environment."""


class Allowlist:
    def __init__(self, graph: Pregel[Any, Any, Any, Any], classes: Sequence[type]) -> None:
        self._names = {
            *SAFE_MSGPACK_TYPES,
            *((one.__module__, one.__name__) for one in classes),
            *build_serde_allowlist(schemas=[*classes]),
            *_declared(graph),
        }

    def check(self, kind: str, data: bytes) -> None:
        """Raises BadInput. It imports nothing."""
        if kind in _RUNNING_CODE:
            raise BadInput(
                f"The thread has a value in the format {kind}, which an engine does not load. "
                "Invoke the graph yourself."
            )
        for name in _classes_in(data) if kind == "msgpack" else ():
            if name not in self._names:
                raise BadInput(
                    f"The thread has a {quoted('.'.join(name))}, which its graph does not declare. "
                    "If that is a class of yours, add it to the `classes` of `register`."
                )


def _declared(graph: Pregel[Any, Any, Any, Any]) -> Iterator[tuple[str, ...]]:
    schemas = [*getattr(getattr(graph, "builder", None), "schemas", ())]
    yield from build_serde_allowlist(schemas=schemas, channels=graph.channels)
    for node in graph.nodes.values():
        for subgraph in node.subgraphs:
            if isinstance(subgraph, Pregel):
                yield from _declared(subgraph)


def _classes_in(data: bytes) -> list[tuple[str, ...]]:
    names: list[tuple[str, ...]] = []

    def unpacked(packed: bytes) -> Any:
        return ormsgpack.unpackb(packed, ext_hook=note, option=ormsgpack.OPT_NON_STR_KEYS)

    def note(code: int, packed: bytes) -> None:
        parts = unpacked(packed)
        if code in NAMING_A_CLASS:
            names.append((str(parts[0]), str(parts[1])))

    try:
        unpacked(data)
    except ValueError as error:
        raise BadInput(f"The thread has a value that cannot be read ({error}).") from error
    return names
