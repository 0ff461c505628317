"""What one subject, such as history or the catalog, adds to a store and to its engine."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import Any, ClassVar, NamedTuple, TypeAlias

from branchline.application.storage.codec import Form
from branchline.application.storage.views import View
from branchline.domain.errors import Unavailable
from branchline.domain.facts import Fact

Redact: TypeAlias = Callable[[str, Sequence[str]], Iterator[None]]
"""Overwrites texts in a workflow that stays. Raises Conflict if that has to wait."""


class Postponed(Unavailable):
    """A subject has erased all it can for now. The orders with these ids must stay."""

    def __init__(self, message: str, ids: Sequence[str]) -> None:
        super().__init__(f"{message} What is deleted there stays hidden until a later purge.")
        self.ids = ids


class Follower(NamedTuple):
    """Work that keeps up with the log, on a thread of its own."""

    name: str
    step: Callable[[], bool]
    """Returns whether there is more to do at once."""
    finish: Callable[[], object] | None = None
    acts_for_all: bool = True
    """Whether it starts work for any user, which an engine for a single run must not."""


class Subject:
    """Each subject's `service.py` has one, and `bootstrap/services.py` lists them."""

    forms: ClassVar[Sequence[Form[Any, Any]]] = ()
    """How its facts are stored."""
    views: Sequence[View] = ()
    followers: Sequence[Follower] = ()

    def start(self) -> None:
        """Get ready for an engine in this process, adding any built-in handlers."""

    def runs_drawn_from(
        self, owner_id: str, ids: Sequence[str], parts_of: Callable[[str], list[str]]
    ) -> Sequence[str]:
        """Its own workflows that hold something of these deleted things, and so must go too.

        `parts_of` gives the runs that were made for a thing.
        """
        return ()

    def erase(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        """Remove what it keeps of these deleted things outside their own streams.

        Those streams can still be read, unless a purge was cut short after this had been done.
        It yields between writes, and must be safe to do twice, even at once.
        """
        return iter(())

    def erase_quoted(self, owner_id: str, ids: Sequence[str], redact: Redact) -> Iterator[None]:
        """The same for what it has passed on to other runs, which must lose that first."""
        return iter(())

    def forgetting(self, user_id: str, now: datetime) -> tuple[list[Fact], list[str]]:
        """The tombstones for its streams that are named after a user, and the ids to erase."""
        return [], []

    def erase_user(self, user_id: str, until: datetime) -> Iterator[None]:
        """Remove what it kept outside the log for a user until then. It is run as `erase` is."""
        return iter(())

    async def stop(self) -> None:
        """Close what those handlers keep open on the engine's loop."""
