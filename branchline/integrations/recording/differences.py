"""Showing where a request differs from the recorded one that is most like it."""

import json
from itertools import islice
from os.path import commonprefix

from branchline.domain.history.diff import ChangeKind, StateChange, changes
from branchline.domain.json_values import Json, spelled

_MOST_COUNTED, _MOST_SHOWN = 50, 3
_BEFORE, _WIDTH = 30, 100


def difference(request: Json, recorded: list[Json]) -> list[str]:
    """The end of a sentence about the request, and then the lines of a short diff."""
    each = (list(islice(changes(one, request), _MOST_COUNTED)) for one in recorded)
    found = min(each, key=len)
    if not found:
        return ["differs from the recording in the order of a schema's properties."]
    lines: list[str] = []
    for change in found[:_MOST_SHOWN]:
        lead = "and at" if lines else "differs from the recording at"
        lines += [f"{lead} {_path(change.path)}:", *_sides(change)]
    return lines + ["and elsewhere."] * (len(found) > _MOST_SHOWN)


def _path(pointer: str) -> str:
    steps = [step.replace("~1", "/").replace("~0", "~") for step in pointer.split("/")[1:]]
    path = spelled(tuple(int(step) if step.isdecimal() else step for step in steps))
    return path.removeprefix("body.")


def _sides(change: StateChange) -> list[str]:
    before, after = (json.dumps(one, ensure_ascii=False) for one in (change.before, change.after))
    start = max(0, len(commonprefix([before, after])) - _BEFORE)  # noqa: RUF071
    sides = [("-", before, ChangeKind.ADDED), ("+", after, ChangeKind.REMOVED)]
    return [
        f"  {sign} {'…' * bool(start)}{text[start : start + _WIDTH]}"
        + "…" * (len(text) > start + _WIDTH)
        for sign, text, absent in sides
        if change.kind is not absent
    ]
