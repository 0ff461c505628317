"""The facts of deleting things, and of keeping them."""

from dataclasses import dataclass

from branchline.domain.errors import NotFound
from branchline.domain.facts import Fact

CLAIM_PREFIX = "claim_"
KEEP_PREFIX = "keep_"

NEXT_VERSION = 0
"""A tombstone given this version goes at the end of its stream, wherever that is by then."""


@dataclass(frozen=True)
class Tombstone(Fact):
    """All before it in its stream is deleted, and may have been erased.

    It is the last fact of a stream that an id names. One that is named after a user may go on.
    """

    owner: str = ""
    """A hash of the user."""
    containers: tuple[str, ...] = ()
    """The ids of what changes by its going. A branch's workflow comes first.

    A workflow's end with the branch that was current.
    """


@dataclass(frozen=True)
class ErasureOrdered(Fact):
    """The one fact of its stream. It commits with a deletion, and is erased when the rest is."""

    owner_id: str
    ids: list[str]


@dataclass(frozen=True)
class Claimed(Fact):
    """Committed with a new reference to a thing, and with its deletion, so that they conflict."""


@dataclass(frozen=True)
class KeepSet(Fact):
    kept: bool


class WasDeleted(NotFound):
    """Something that was there when the reading began."""

    def __init__(self, thing_id: str) -> None:
        super().__init__(f"{thing_id} has been deleted.")
        self.thing_id = thing_id
