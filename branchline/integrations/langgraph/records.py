"""What the saver keeps under `_langgraph` in an event's data. These shapes outlive releases.

docs/reference/langgraph.md describes the same. Any change is a new version.
"""

import msgspec
from msgspec import Struct

from branchline.domain.errors import BadInput
from branchline.domain.json_values import Json

KEY = "_langgraph"
VERSION = 1
THREAD_METADATA = {"langgraph": VERSION}

Version = str | int | float


class Placed(Struct, omit_defaults=True, kw_only=True):
    ns: str = ""
    root: str | None = None
    """In a subgraph: the top graph's checkpoint whose task runs it."""
    early: bool = False
    """The top graph's checkpoint was not recorded yet. Every lineage that has that has this."""
    based: bool = False
    """Its values may refer to those of the subgraph's checkpoint before it."""


class CheckpointRecord(Placed, omit_defaults=True, kw_only=True):
    id: str
    parent: str | None = None
    metadata: Json
    fields: Json
    """Those of the checkpoint that have no place of their own here."""
    versions: dict[str, Version]
    seen: dict[str, dict[str, Version]]
    values: dict[str, Json] = {}
    """Of the channels that are not in the workflow's state."""
    kept: list[str] = []
    """A subgraph's channels whose values are those of the parent."""
    sends: list[str] = []
    """The node of each Send that is due."""
    due: int | None = None
    """How many tasks come next, if the graph's channels tell."""


class WritesRecord(Placed, omit_defaults=True, kw_only=True):
    checkpoint: str
    task: str
    path: str = ""
    values: list[tuple[int, str, Json]]
    asks: list[str] = []
    """The ids of its interrupts."""


class Record(Struct, omit_defaults=True):
    v: int
    checkpoint: CheckpointRecord | None = None
    writes: WritesRecord | None = None
    task: str | None = None
    """Whose writes this event brings into the state."""
    sealed: bool = False
    """The branch is about to be replaced by a pruned copy."""
    usage: Json = None
    """The model tokens of the replies that this node brought."""


def record_in(data: Json) -> Record | None:
    """None if the event is not the saver's own."""
    if type(data) is not dict or KEY not in data:
        return None
    stored = data[KEY]
    if type(stored) is dict and type(version := stored.get("v")) is int and version > VERSION:
        raise BadInput("A newer release of Branchline wrote to this thread. Upgrade to open it.")
    try:
        return msgspec.convert(stored, Record)
    except msgspec.ValidationError as error:
        raise BadInput(
            f"An event of this thread has a malformed {KEY}: {error}. Fork from before it."
        ) from None
