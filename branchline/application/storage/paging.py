"""Pages of a list, and the opaque cursors between them."""

import base64
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from branchline.application.storage.tombstones import despite_deletions
from branchline.domain.errors import BadInput, LimitExceeded, quoted

T = TypeVar("T")

DEFAULT_PAGE_SIZE = 100
MAX_PAGE_SIZE = 100


@dataclass(frozen=True)
class Contents(Generic[T]):
    items: list[T]
    cursors: list[str]
    has_previous: bool
    has_next: bool


class Page(Generic[T]):
    """Loading its items and counting the whole list each read the store, so each waits to be asked.

    `size` is how many items were asked for. A page of large ones may hold fewer.
    """

    def __init__(
        self, size: int, load: Callable[[], Contents[T]], count: Callable[[], int]
    ) -> None:
        self.size = size
        self.count = count
        self._load = load
        self._loading = threading.Lock()
        self._contents: Contents[T] | None = None

    def contents(self) -> Contents[T]:
        with self._loading:
            if self._contents is None:
                self._contents = despite_deletions(self._load)
            return self._contents

    @property
    def items(self) -> list[T]:
        return self.contents().items

    @property
    def cursors(self) -> list[str]:
        return self.contents().cursors

    @property
    def has_previous(self) -> bool:
        return self.contents().has_previous

    @property
    def has_next(self) -> bool:
        return self.contents().has_next


def page_size(asked: int | None, field: str, most: int = MAX_PAGE_SIZE) -> int:
    if asked is None:
        return DEFAULT_PAGE_SIZE
    if asked < 0:
        raise BadInput(f"A page cannot have {asked} items.", field=field)
    if asked > most:
        raise LimitExceeded(f"A page of this list has at most {most} items.", field=field)
    return asked


def numbered_page(
    list_name: str,
    first: int | None,
    after: str | None,
    load: Callable[[int, int], tuple[list[T], int]],
) -> Page[T]:
    """Of a list in memory. `load` gives the items between two indexes, and the list's length."""
    size = page_size(first, "first")
    start = 0 if after is None else int.from_bytes(read_cursor(list_name, after, "after"))

    def contents() -> Contents[T]:
        items, length = load(start, start + size)
        ends = range(start + 1, start + len(items) + 1)
        cursors = [write_cursor(list_name, end.to_bytes(8)) for end in ends]
        return Contents(items, cursors, start > 0, start + size < length)

    return Page(size, contents, lambda: load(0, 0)[1])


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
