"""What a file's records are, which is how a table's header and a wrapped list are recognised."""

from collections.abc import Callable
from typing import NamedTuple

from branchline.application.transfer.flat_format import field_named


class Shape(NamedTuple):
    noun: str
    field_named: Callable[[str], str | None]
    """The field that a key or a heading stands for."""
    marks: tuple[str, ...]
    """A record has one of these fields. With none, a table's header is its first line."""

    def is_mark(self, spelling: str) -> bool:
        return not self.marks or self.field_named(spelling) in self.marks

    @property
    def any_mark(self) -> str:
        return " or ".join(self.marks[:5])


EVENTS = Shape("event", field_named, ("event_type",))
