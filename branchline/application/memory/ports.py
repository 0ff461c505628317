"""What memory needs from outside: a knowledge store, and a model."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, Protocol, TypeAlias

from msgspec import Struct

from branchline.domain.facts import Fact
from branchline.domain.ids import IdKind
from branchline.domain.memory.names import Findings

Model: TypeAlias = Callable[[str, str], Awaitable[str]]
"""From instructions and a text to the reply. Raises Failure."""

Likeness: TypeAlias = Callable[[str, str], float]
"""From 0 to 1: how alike two texts are in what they say."""


class Episode(Struct, frozen=True, omit_defaults=True):
    """The names of its fields are stored."""

    source_id: str
    content: str
    at: datetime
    conversation_id: str | None = None
    follows: str | None = None
    """The source before it on its path."""
    copy_of: str | None = None
    """A search finds one episode of an original and its copies."""

    @property
    def group_id(self) -> str:
        """What it is hidden and erased by: its conversation, or else its introspection."""
        return self.conversation_id or self.source_id

    @property
    def is_original(self) -> bool:
        """Entities are looked for only in these, not in summaries, introspections or copies."""
        return self.source_id.startswith(IdKind.ALTERNATIVE) and not self.copy_of


@dataclass(frozen=True)
class EpisodesAdded(Fact):
    """A job that is run again adds its episodes again. The first of each counts."""

    episodes: list[Episode]


class Match(NamedTuple):
    source_id: str
    conversation_id: str | None
    content: str
    similarity: float


class Knowledge(Protocol):
    """Usable from any event loop. Each method raises Unavailable while the store is down.

    A `namespace` is one user's, until their whole memory is erased. `hidden` has group ids.
    """

    is_remote: bool

    async def add(
        self,
        namespace: str,
        episodes: Sequence[Episode],
        model: Model | None,
        hidden: Callable[[], Collection[str]] = tuple,
    ) -> list[Findings]:
        """Keep each, once however often it is added, and say what each tells of.

        They are kept before the model is asked, so they stay if it fails. `hidden` may block.
        """

    async def search(
        self,
        namespace: str,
        query: str,
        limit: int,
        conversation_id: str | None = None,
        hidden: Collection[str] = (),
    ) -> list[Match]:
        """The best first, with similarities from 0 to 1. The query is only ever text."""

    async def erase(
        self, namespace: str, hidden: Collection[str], source_ids: Collection[str]
    ) -> None:
        """Outside the log: the hidden, and what was extracted from those or from these sources."""

    async def erase_all(self, namespace: str) -> None:
        """Outside the log."""

    async def check(self) -> None: ...
