"""Pages of a list, and the opaque cursors between them."""

import base64
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from branchline.domain.errors import BadInput, LimitExceeded, quoted

T = TypeVar("T")

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 100


@dataclass(frozen=True)
class Page(Generic[T]):
    items: list[T]
    cursors: list[str]
    size: int
    """How many items were asked for."""
    has_previous: bool
    has_next: bool
    count: Callable[[], int]
    """Counts the whole list. It may cost more than the page did, so it waits to be asked."""


def page_size(asked: int | None, field: str, most: int = MAX_PAGE_SIZE) -> int:
    if asked is None:
        return DEFAULT_PAGE_SIZE
    if asked < 0:
        raise BadInput(f"A page cannot have {asked} items.", field=field)
    if asked > most:
        raise LimitExceeded(f"A page of this list has at most {most} items.", field=field)
    return asked


def write_cursor(list_name: str, place: bytes) -> str:
    # The checksum tells a damaged cursor, or another list's, from one that names a real place.
    checksum = zlib.crc32(list_name.encode() + place).to_bytes(4)
    return base64.urlsafe_b64encode(checksum + place).decode()


def read_cursor(list_name: str, cursor: str, field: str) -> bytes:
    """The place that a cursor of this list names."""
    with suppress(ValueError):
        place = base64.urlsafe_b64decode(cursor)[4:]
        if write_cursor(list_name, place) == cursor:
            return place
    raise BadInput(
        f"{quoted(cursor)} is not a cursor of this list in this order. "
        "Pass one that an earlier page gave.",
        field=field,
    )
