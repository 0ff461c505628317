"""Acting on each entry of the log at least once."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Shelf, number, value_at
from branchline.application.storage.store import Change
from branchline.application.storage.tombstones import despite_deletions
from branchline.domain.facts import Fact

_ENTRIES_A_STEP = 2000
_ENTRIES_A_READ = 128


class LogFollower(ABC):
    """Any number of processes may follow at once, so acting twice must do no more than once."""

    def __init__(self, journal: Journal, name: str) -> None:
        self._journal = journal
        self._key = Shelf.FOLLOWER_POSITIONS + name.encode()
        self._position: int | None = None
        self._saved = 0

    @abstractmethod
    def _act(self, changes: Sequence[Change], reached: int) -> bool:
        """Return whether there was anything to do."""

    def step(self) -> bool:
        """Move some way along the log. Return whether there is more to do at once."""
        shelf = self._journal.store.shelf
        if self._position is None:
            self._position = self._saved = self.stored_position()
        reached, changes = self._journal.read_changes(self._position, _ENTRIES_A_STEP)
        if not changes:
            return False
        acted = despite_deletions(lambda: self._act(changes, reached))
        if acted or reached - self._saved >= _ENTRIES_A_STEP:
            shelf.write({self._key: number(reached)}, None)
            self._saved = reached
        is_full, self._position = reached - self._position >= _ENTRIES_A_STEP, reached
        return is_full

    def stored_position(self) -> int:
        return int.from_bytes(value_at(self._journal.store.shelf, self._key) or b"")

    def _facts(self, changes: Collection[Change], reached: int) -> Iterator[tuple[int, Fact]]:
        """The facts of these streams in the stretch, with their positions."""
        streams = {change.stream for change in changes}
        start = min((change.position for change in changes), default=reached + 1)
        for entry in self._journal.entries(start, reached, _ENTRIES_A_READ):
            if entry.originator_id in streams:
                yield entry.id, self._journal.codec.to_domain_event(entry)
