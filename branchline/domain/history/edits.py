"""Edits to a map. Every fold over a lineage is a run of these."""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from itertools import chain
from typing import TypeAlias

from branchline.domain.json_values import Json


class Op(IntEnum):
    SET = 0
    EXTEND = 1
    DROP = 2
    SPLICE = 3
    """Its value is a list of [start, how many items to take out, the items to put there]."""


Edit: TypeAlias = tuple[Op, str, Json]


def applied(start: Mapping[str, Json], edits: Iterable[Edit]) -> dict[str, Json]:
    """Return the map after `edits`. Neither `start` nor any value in it or them is changed."""
    result = dict(start)
    own_lists: set[str] = set()
    for op, key, value in edits:
        if op is Op.SET or op is Op.DROP:
            own_lists.discard(key)
            if op is Op.SET:
                result[key] = value
            else:
                result.pop(key, None)
            continue
        if key not in own_lists:
            if not isinstance(items := result.get(key, []), list):
                continue  # the first release stored `_state_spliced` unchecked, as plain data
            result[key] = [*items]
            own_lists.add(key)
        if op is Op.EXTEND:
            result[key].extend(value)
        else:
            splice(result[key], value)
    return result


def splice(items: list[Json], splices: Iterable[Json]) -> None:
    for start, count, new in splices:
        items[start : start + count] = new


def compacted(edits: Iterable[Edit]) -> list[Edit]:
    """Return a shorter run with the same effect on any map, the order of its keys included."""
    drops: dict[str, Edit] = {}
    writes: dict[str, list[Edit]] = {}
    for edit in edits:
        op, key, value = edit
        if op is Op.DROP:
            drops[key] = edit
            writes.pop(key, None)
        elif op is Op.SET or key not in writes:
            writes[key] = [edit]
        elif (last := writes[key][-1])[0] is Op.SET:
            writes[key][-1] = (Op.SET, key, applied({key: last[2]}, [edit])[key])
        elif last[0] is op:
            writes[key][-1] = (op, key, [*last[2], *value])
        else:
            writes[key].append(edit)
    return [*drops.values(), *chain.from_iterable(writes.values())]
