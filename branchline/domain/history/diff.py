"""How two states differ."""

from collections.abc import Iterator
from enum import StrEnum

from msgspec import Struct

from branchline.domain.json_values import Json


class ChangeKind(StrEnum):
    ADDED = "ADDED"
    REMOVED = "REMOVED"
    CHANGED = "CHANGED"


class StateChange(Struct, frozen=True):
    path: str
    """A JSON Pointer (RFC 6901)."""
    kind: ChangeKind
    before: Json = None
    after: Json = None


def changes(before: Json, after: Json, path: str = "") -> Iterator[StateChange]:
    """Every differing leaf, in order of path. Objects are compared by key and lists by index."""
    if before is after:
        return
    if type(before) is dict and type(after) is dict:
        for key in sorted(before.keys() | after.keys()):
            inner = f"{path}/{key.replace('~', '~0').replace('/', '~1')}"
            if key not in before:
                yield StateChange(inner, ChangeKind.ADDED, after=after[key])
            elif key not in after:
                yield StateChange(inner, ChangeKind.REMOVED, before=before[key])
            else:
                yield from changes(before[key], after[key], inner)
    elif type(before) is list and type(after) is list:
        for index, (old, new) in enumerate(zip(before, after, strict=False)):
            yield from changes(old, new, f"{path}/{index}")
        for index in range(len(before), len(after)):
            yield StateChange(f"{path}/{index}", ChangeKind.ADDED, after=after[index])
        for index in range(len(after), len(before)):
            yield StateChange(f"{path}/{index}", ChangeKind.REMOVED, before=before[index])
    # Python holds that 1, 1.0 and True are equal. They are stored and returned as different values.
    elif type(before) is not type(after) or before != after:
        yield StateChange(path, ChangeKind.CHANGED, before, after)
