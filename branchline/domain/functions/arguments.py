"""Storing a large argument as edits to an earlier one, so that a transcript is stored once.

docs/reference/engine-events.md describes the edits.
"""

from collections.abc import Callable
from typing import NamedTuple

from branchline.domain.json_values import Json, encode

INPUT_EDITS = "inputEdits"
"""An event has this in place of `input` when any argument refers to an earlier one."""

SAME = "same"
_SMALLEST_SHARED = 256
_SHORTEST_TEXT = 64
_BASES_KEPT = 32
_MOST_SEARCHES = 4


class _Base(NamedTuple):
    sequence: int
    parameter: str
    value: Json


class RecentArguments:
    """The large arguments of the latest calls. One that is edited gives way to the result."""

    def __init__(self) -> None:
        self._bases: list[_Base] = []

    def note(self, arguments: dict[str, Json], sequence: int, stored: dict[str, Json]) -> None:
        """Take in the arguments of the event at `sequence`, whose data is `stored`."""
        edits = stored.get(INPUT_EDITS)
        if edits:
            used = {tuple(edit["of"]) for edit in edits.values() if "of" in edit}
            self._bases = [base for base in self._bases if base[:2] not in used]
        elif "input" not in stored:
            return
        for parameter, value in arguments.items():
            if isinstance(value, str | list | dict) and len(encode(value)) >= _SMALLEST_SHARED:
                self._bases.insert(0, _Base(sequence, parameter, value))
        del self._bases[_BASES_KEPT:]

    def as_data(self, arguments: dict[str, Json]) -> dict[str, Json]:
        if self._bases:
            edits = {parameter: self._shortest(value) for parameter, value in arguments.items()}
            if any("of" in edit for edit in edits.values()):
                return {INPUT_EDITS: edits}
        return {"input": arguments}

    def _shortest(self, value: Json) -> dict[str, Json]:
        whole = encode(value)
        best, size = {"new": value}, len(whole) * 3 // 4
        for base in self._bases if len(whole) >= _SMALLEST_SHARED else ():
            edit = _edit(base.value, value)
            if edit is None or (length := len(encode(edit))) >= size:
                continue
            # To Python, 1 equals True and the order of keys is nothing. The bytes must agree.
            if encode(applied(base.value, edit)) == whole:
                best, size = {"of": [base.sequence, base.parameter], "edit": edit}, length
                if size < len(whole) // 8:
                    break
        return best


def stored_arguments(
    sequence: int,
    data_at: Callable[[int], dict[str, Json]],
    apply: Callable[[Json, Json], Json] | None = None,
) -> dict[str, Json]:
    """The arguments of the event at `sequence`, given the data of any event of its lineage."""
    data = data_at(sequence)
    if INPUT_EDITS not in data:
        arguments: dict[str, Json] = data.get("input", {})
        return arguments
    return {
        name: _argument(sequence, name, data_at, apply or applied) for name in data[INPUT_EDITS]
    }


def _argument(
    sequence: int,
    name: str,
    data_at: Callable[[int], dict[str, Json]],
    apply: Callable[[Json, Json], Json],
) -> Json:
    edits = []
    while (stored := (data := data_at(sequence)).get(INPUT_EDITS)) and "of" in stored[name]:
        edits.append(stored[name]["edit"])
        earlier, name = stored[name]["of"]
        if not 0 < earlier < sequence:
            raise ValueError(f"The input at sequence {sequence} refers to no earlier event.")
        sequence = earlier
    value = stored[name]["new"] if stored else data["input"][name]
    for edit in reversed(edits):
        value = apply(value, edit)
    return value


def applied(old: Json, edit: Json) -> Json:
    if edit == SAME:
        return old
    if "new" in edit:
        return edit["new"]
    if "keys" in edit:
        return {key: applied(old.get(key), inner) for key, inner in edit["keys"].items()}
    pieces = edit["join"]
    parts = [_part(old, piece) for piece in pieces]
    if isinstance(old, str):
        return "".join(parts)
    # A slice is a copy already, and a growing list is nearly all in its first.
    items = parts.pop(0) if pieces and isinstance(pieces[0], list) else []
    for part in parts:
        items += part
    return items


def _part(old: Json, piece: Json) -> Json:
    if isinstance(piece, list):
        return old[piece[0] : piece[1]]
    return piece["new"] if "new" in piece else [applied(old[piece["item"]], piece["edit"])]


def _edit(old: Json, new: Json) -> Json:
    """None if nothing of `old` is worth referring to."""
    if type(old) is not type(new) or not isinstance(new, str | list | dict):
        return None
    if isinstance(new, str):
        return _text_edit(old, new)
    if old == new:
        return SAME if len(encode(new)) >= _SHORTEST_TEXT else None
    if isinstance(new, list):
        return _list_edit(old, new)
    edits = {key: _edit(old.get(key), value) for key, value in new.items()}
    if not any(edits.values()):
        return None
    return {"keys": {key: edit or {"new": new[key]} for key, edit in edits.items()}}


def _text_edit(old: str, new: str) -> Json:
    if min(len(old), len(new)) < _SHORTEST_TEXT:
        return None
    if old == new:
        return SAME
    start = max(old.find(new[:_SHORTEST_TEXT]), 0)  # a window may have slid
    head = _shared_length(old[start:], new)
    rest = new[head:]
    tail = 0
    if old.endswith(rest[-_SHORTEST_TEXT:]) and len(rest) >= _SHORTEST_TEXT:
        tail = _shared_length(old[::-1], rest[::-1])
    if head + tail < _SHORTEST_TEXT:
        return None
    pieces: list[Json] = [[start, start + head]] if head else []
    pieces += [{"new": rest[: len(rest) - tail]}] if len(rest) > tail else []
    return {"join": [*pieces, [len(old) - tail, len(old)]] if tail else pieces}


def _shared_length(one: str, other: str) -> int:
    low, high = 0, min(len(one), len(other)) if one[:1] == other[:1] else 0
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if one[low:middle] == other[low:middle] else (low, middle - 1)
    return low


def _list_edit(old: list[Json], new: list[Json]) -> Json:
    pieces: list[Json] = []
    at, searches = 0, _MOST_SEARCHES
    for index, item in enumerate(new):
        if not (at < len(old) and old[at] == item):
            searches -= 1
            if searches >= 0 and item in old[at:]:
                at = old.index(item, at)
            elif searches < 0 or at >= len(old):
                pieces.append({"new": new[index:]})
                break
            else:
                edit = _edit(old[at], item)
                pieces.append({"item": at, "edit": edit} if edit else {"new": [item]})
                continue
        if pieces and isinstance(pieces[-1], list) and pieces[-1][1] == at:
            pieces[-1][1] += 1
        else:
            pieces.append([at, at + 1])
        at += 1
    return {"join": pieces} if any("new" not in piece for piece in pieces) else None
