"""Zeroing the unused middle of a SQLite file's pages.

`secure_delete` zeroes a row where it lies. But when SQLite shares rows out among pages afresh, it
can leave old copies in the gap between a page's pointers and its rows. Only VACUUM clears those,
and that rewrites the whole file while every writer waits. SQLite never reads a gap, so zeroing one
changes nothing that it can see, even if the power fails halfway.
See https://www.sqlite.org/fileformat2.html#b_tree_pages.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

_HEADER_SIZES = {2: 12, 5: 12, 10: 8, 13: 8}
"""By a page's first byte, for the four kinds of b-tree page."""
MOST_PAGES = 2**25
"""Other pages start with a page's number, which from here on could be taken for such a byte."""
_PAGES_A_READ = 256

# Closing any descriptor of a file drops all of this process's locks on it, SQLite's among them.
_descriptors: dict[tuple[int, int], int] = {}
_lock = threading.Lock()


class PageGaps:
    def __init__(self, path: Path, page_size: int) -> None:
        self._file = _descriptor(path)
        self._page_size = page_size

    def unclean(self) -> Iterator[int]:
        """The offsets of the pages with anything in their gaps. It needs no lock."""
        size = offset = self._page_size  # the first page holds only the schema
        while block := os.pread(self._file, size * _PAGES_A_READ, offset):
            for start in range(0, len(block) - size + 1, size):
                first, stop = _gap(block, start, size)
                if block.count(0, first, stop) < stop - first:
                    yield offset + start
            offset += len(block)

    def zero(self, offsets: Iterable[int]) -> None:
        """Only with the write lock held and the WAL empty, so that nothing else writes the file."""
        for offset in offsets:
            page = os.pread(self._file, self._page_size, offset)
            if len(page) == self._page_size:
                first, stop = _gap(page, 0, self._page_size)
                os.pwrite(self._file, bytes(stop - first), offset + first)
        os.fsync(self._file)


def _gap(block: bytes, start: int, size: int) -> tuple[int, int]:
    if (header := _HEADER_SIZES.get(block[start])) is None:
        return 0, 0
    first = header + 2 * (block[start + 3] << 8 | block[start + 4])
    stop = (block[start + 5] << 8 | block[start + 6]) or 65536
    return (start + first, start + stop) if first < stop <= size else (0, 0)


def _descriptor(path: Path) -> int:
    with _lock:
        for key, descriptor in list(_descriptors.items()):
            if os.fstat(descriptor).st_nlink == 0:
                os.close(_descriptors.pop(key))
        found = path.stat()
        if (key := (found.st_dev, found.st_ino)) not in _descriptors:
            _descriptors[key] = os.open(path, os.O_RDWR)
        return _descriptors[key]
