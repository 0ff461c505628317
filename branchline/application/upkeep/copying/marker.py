"""The row by which a store knows that it is a copy, and whether that is finished."""

import msgspec

from branchline.application.storage.keys import Shelf, value_at
from branchline.application.storage.store import Store
from branchline.domain.errors import RuleViolation
from branchline.domain.json_values import encode


class Marker(msgspec.Struct, frozen=True):
    id: str
    """Random, so that two URLs can be seen to name one store."""
    position: int | None = None
    """Where its log ended when the copy finished."""


def marker_of(store: Store) -> Marker | None:
    value = value_at(store.shelf, Shelf.COPY_MARKER.value)
    return None if value is None else msgspec.json.decode(value, type=Marker)


def set_marker(store: Store, marker: Marker | None) -> None:
    store.shelf.write({Shelf.COPY_MARKER.value: encode(marker) if marker else None}, None)


def is_unfinished_copy(store: Store) -> bool:
    return (marker := marker_of(store)) is not None and marker.position is None


def refuse_unfinished_copy(store: Store) -> None:
    if is_unfinished_copy(store):
        message = "This store is an unfinished copy. Run the same `branchline copy` again first."
        raise RuleViolation(message, rule="unfinished-copy")
