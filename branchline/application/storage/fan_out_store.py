"""The optional part of a store that holds the fan-out tables."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from branchline.domain.fan_out_tables.layout import Layout
from branchline.domain.fan_out_tables.rows import Row
from branchline.domain.history.branch import Origin
from branchline.domain.history.execution_plan import Address


class ViewPosition(NamedTuple):
    generation: bytes
    """New each time the view starts over, which voids the work of every process."""
    position: int
    """Only branches that grew after this position of the log can be behind."""


class Bookmark(NamedTuple):
    """How far one branch's rows have come."""

    sequence: int = 0
    writes: int = 0
    """Tells a writer that another came between two parts of its update."""


class ArmRows(NamedTuple):
    tokens: tuple[int, ...]
    rounds: tuple[int, ...]
    rows: Sequence[Row]


class Batch(NamedTuple):
    """Changes to one fan-out's tables, for one branch. Making them twice does no harm."""

    origin: Origin
    layout: Layout
    cleared: Sequence[Address]
    """The runs of the fan-out whose rows go."""
    finished: Sequence[ArmRows]


class FanOutStore(Protocol):
    """Each method is one transaction. Only one thread calls them at a time."""

    def view_position(self) -> ViewPosition | None:
        """None if the view has not been begun, or the store's views have been deleted."""

    def is_intact(self) -> bool:
        """Whether the catalog exists, and every table that it lists."""

    def start_over(self, generation: bytes | None) -> None:
        """Forget all progress, unless the generation is no longer this one."""

    def advance(self, to: ViewPosition) -> None:
        """Move the position on, if the generation still holds."""

    def bookmark(self, branch_id: str) -> Bookmark: ...

    def write(self, generation: bytes, batch: Batch, old: Bookmark, new: Bookmark) -> bool:
        """Write and move the bookmark, only if it and the generation are as given.

        A generation's first batch for a layout makes its tables, or empties them.
        """


@runtime_checkable
class FanOutEraser(Protocol):
    """A `FanOutStore` whose `write` also refuses a branch or a definition that has a tombstone.

    Both methods reach every table ever made, whether or not the catalog lists it.
    """

    def erase_rows(self, branch_ids: Sequence[str]) -> Iterator[None]:
        """Remove these deleted branches' rows and bookmarks. It yields between transactions."""

    def drop_tables(self, names: Collection[str]) -> None:
        """Drop those that exist, with their child tables and their rows in the catalog."""
