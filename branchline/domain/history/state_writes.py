"""How an event's data writes to the state, and which writes are refused."""

from collections.abc import Callable

from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.edits import Edit, Op
from branchline.domain.history.events import Draft, Event, EventType
from branchline.domain.json_values import Json, key_path, kind_of

MAPPED = "_state_mapped"
APPENDED = "_state_appended"
SPLICED = "_state_spliced"
REMOVED = "_state_removed"

_WRITERS = {EventType.MODULE_COMPLETED, EventType.STATE_EDITED}


def state_edits(event: Event | Draft) -> list[Edit]:
    """The writes of an event that `check_writes` has passed, in the order they apply."""
    data = event.data
    if event.type not in _WRITERS or not isinstance(data, dict):
        return []
    return as_edits(data.get(MAPPED), data.get(APPENDED), data.get(REMOVED), data.get(SPLICED))


def as_edits(
    mapped: Json, appended: Json, removed: Json = None, spliced: Json = None
) -> list[Edit]:
    edits: list[Edit] = []
    if mapped:
        edits += [(Op.SET, key, value) for key, value in mapped.items()]
    if appended:
        edits += [(Op.EXTEND, key, items) for key, items in appended.items()]
    if isinstance(spliced, dict):
        edits += [(Op.SPLICE, key, one) for key, one in spliced.items() if _are_splices(one)]
    if removed:
        edits += [(Op.DROP, key, None) for key in removed]
    return edits


def check_writes(draft: Draft, can_extend: Callable[[str], bool], *, executed: bool = True) -> None:
    """Refuse writes that cannot apply. `can_extend` says if a key is now a list or absent."""
    if draft.type not in _WRITERS or not isinstance(draft.data, dict):
        return
    mapped = _part(draft.data, MAPPED, dict, "an object of keys and values")
    for key, items in _part(draft.data, APPENDED, dict, "an object of keys and lists").items():
        if not isinstance(items, list):
            problem = f"Expected a list of items to append, got {kind_of(items)}."
        elif not (isinstance(mapped[key], list) if key in mapped else can_extend(key)):
            problem = f"The state's {quoted(key)} is not a list, so nothing can be appended to it."
        else:
            continue
        raise BadInput(problem, field=key_path(key)).within(f"data.{APPENDED}")
    for key, splices in _part(draft.data, SPLICED, dict, "an object of keys and lists").items():
        if executed:
            problem = "Only a recorded workflow takes splices. Set the whole list instead."
        elif not _are_splices(splices):
            problem = "Expected a list of [start, count, items], with numbers from 0 and a list."
        elif not (isinstance(mapped[key], list) if key in mapped else can_extend(key)):
            problem = f"The state's {quoted(key)} is not a list, so it cannot be spliced."
        else:
            continue
        raise BadInput(problem, field=key_path(key)).within(f"data.{SPLICED}")
    for index, key in enumerate(_part(draft.data, REMOVED, list, "a list of keys")):
        if not isinstance(key, str):
            raise BadInput(f"Expected a key, got {kind_of(key)}.", field=f"data.{REMOVED}[{index}]")


def _are_splices(value: Json) -> bool:
    return isinstance(value, list) and all(
        isinstance(one, list) and [*map(type, one)] == [int, int, list] and min(one[0], one[1]) >= 0
        for one in value
    )


def _part(data: dict[str, Json], name: str, shape: type, expected: str) -> Json:
    part = data.get(name)
    if part is None:
        return shape()
    if not isinstance(part, shape):
        raise BadInput(f"Expected {expected}, got {kind_of(part)}.", field=f"data.{name}")
    return part
