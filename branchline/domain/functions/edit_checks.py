"""Applying an edit that came from outside, which may not fit, or may give too much."""

from branchline.domain.errors import BadInput, LimitExceeded
from branchline.domain.functions.arguments import INPUT_EDITS, SAME, applied
from branchline.domain.json_values import Json, encode


class EditCheck:
    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = self._room = max_bytes

    def applied(self, old: Json, edit: Json) -> Json:
        self._room = self._max_bytes
        self._check(old, edit)
        return applied(old, edit)

    def _check(self, old: Json, edit: Json) -> None:
        match edit:
            case str() if edit == SAME:
                self._spend(old)
            case {"new": new} if len(edit) == 1:
                self._spend(new)
            case {"keys": dict(keys)} if len(edit) == 1 and isinstance(old, dict):
                for key, inner in keys.items():
                    self._check(old.get(key), inner)
            case {"join": list(pieces)} if len(edit) == 1 and isinstance(old, str | list):
                for piece in pieces:
                    self._check_piece(old, piece)
            case _:
                raise BadInput("An edit is malformed, or does not fit the value that it edits.")

    def _check_piece(self, old: str | list[Json], piece: Json) -> None:
        match piece:
            case [int(start), int(stop)] if 0 <= start <= stop <= len(old):
                self._spend(old[start:stop])
            case {"new": new} if len(piece) == 1 and type(new) is type(old):
                self._spend(new)
            case {"item": int(at), "edit": edit} if (
                len(piece) == 2 and isinstance(old, list) and 0 <= at < len(old)
            ):
                self._check(old[at], edit)
            case _:
                raise BadInput("A piece of a `join` does not fit the value that it is taken from.")

    def _spend(self, value: Json) -> None:
        # A few short lines that each double the last would otherwise fill any memory.
        self._room -= len(encode(value))
        if self._room < 0:
            raise LimitExceeded(
                f"These edits give an argument of more than {self._max_bytes} bytes. "
                "If that is right, raise BRANCHLINE_MAX_BODY_BYTES.",
                field=f"data.{INPUT_EDITS}",
            )
