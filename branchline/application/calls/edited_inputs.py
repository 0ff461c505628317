"""Working out the inputs that a lineage stores as edits, for a reader who goes through it."""

from collections.abc import Callable
from functools import partial

from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.functions.arguments import INPUT_EDITS, SAME, applied, stored_arguments
from branchline.domain.functions.edit_checks import EditCheck
from branchline.domain.history.events import Event
from branchline.domain.json_values import Json, encode, footprint

_ARGUMENTS_KEPT = 40


class EditedInputs:
    """Each input costs one edit of the last, where `callInput` would apply them all again."""

    def __init__(self, max_bytes: int) -> None:
        self.size = 0
        """About how many bytes it holds."""
        self._check = EditCheck(max_bytes)
        self._edits: dict[int, dict[str, Json]] = {}
        self._latest: dict[tuple[int, str], Json] = {}

    def note(self, event: Event) -> None:
        if isinstance(event.data, dict) and INPUT_EDITS in event.data:
            self._edits[event.sequence] = {INPUT_EDITS: event.data[INPUT_EDITS]}
            self.size += footprint(encode(event.data[INPUT_EDITS]))

    def has(self, sequence: int) -> bool:
        return sequence in self._edits

    def at(self, sequence: int, read: Callable[[int], Json]) -> Json:
        """None if its edits do not fit. `read` gives the data of an event that has none."""
        try:
            edits = self._edits[sequence][INPUT_EDITS]
            given = {name: self._argument(sequence, name, edits[name], read) for name in edits}
            for name, edit in edits.items():
                if "of" in edit:
                    self._latest.pop(tuple(edit["of"]), None)
                    self._latest[sequence, name] = given[name]
        except (AttributeError, LookupError, TypeError, ValueError, BadInput, LimitExceeded):
            return None
        while len(self._latest) > _ARGUMENTS_KEPT:
            del self._latest[next(iter(self._latest))]
        return given

    def _argument(self, sequence: int, name: str, edit: Json, read: Callable[[int], Json]) -> Json:
        if (sequence, name) in self._latest:
            return self._latest[sequence, name]
        if "of" in edit and (base := tuple(edit["of"])) in self._latest and base[0] < sequence:
            return self._applied(self._latest[base], edit["edit"])
        data_at = partial(self._data_at, {sequence: {INPUT_EDITS: {name: edit}}}, read)
        return stored_arguments(sequence, data_at, self._applied)[name]

    def _data_at(self, own: dict[int, Json], read: Callable[[int], Json], sequence: int) -> Json:
        return own.get(sequence) or self._edits.get(sequence) or read(sequence)

    def _applied(self, old: Json, edit: Json) -> Json:
        """Measuring a result costs as much as it is long, so that is kept for edits that repeat."""
        return applied(old, edit) if _repeats_nothing(edit) else self._check.applied(old, edit)


def _repeats_nothing(edit: Json) -> bool:
    if edit == SAME or "new" in edit:
        return True
    if "keys" in edit:
        return all(map(_repeats_nothing, edit["keys"].values()))
    reached = 0
    for piece in edit["join"]:
        if isinstance(piece, list):
            if not reached <= piece[0] <= piece[1]:
                return False
            reached = piece[1]
        elif "new" not in piece:
            if piece["item"] < reached or not _repeats_nothing(piece["edit"]):
                return False
            reached = piece["item"] + 1
    return True
