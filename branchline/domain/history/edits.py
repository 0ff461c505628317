"""Edits to a map. Every fold over a lineage is a run of these."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import TypeAlias

from branchline.domain.json_values import Json


class Op(IntEnum):
    SET = 0
    EXTEND = 1
    DROP = 2


Edit: TypeAlias = tuple[Op, str, Json]


def applied(start: Mapping[str, Json], edits: Iterable[Edit]) -> dict[str, Json]:
    """Return the map after `edits`. Neither `start` nor any value in it or them is changed."""
    result = dict(start)
    own_lists: set[str] = set()
    for op, key, value in edits:
        if op is not Op.EXTEND:
            own_lists.discard(key)
            if op is Op.SET:
                result[key] = value
            else:
                result.pop(key, None)
        elif key in own_lists:
            result[key].extend(value)
        else:
            result[key] = [*result.get(key, ()), *value]
            own_lists.add(key)
    return result


def compacted(edits: Iterable[Edit]) -> list[Edit]:
    """Return a shorter run with the same effect on any map, the order of its keys included."""
    drops: dict[str, Edit] = {}
    writes: dict[str, Edit] = {}
    for edit in edits:
        op, key, value = edit
        if op is Op.DROP:
            drops[key] = edit
            writes.pop(key, None)
        elif op is Op.EXTEND and key in writes:
            earlier_op, _, earlier = writes[key]
            writes[key] = (earlier_op, key, [*earlier, *value])
        else:
            writes[key] = edit
    return [*drops.values(), *writes.values()]
