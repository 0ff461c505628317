"""Making one store's log the same as another's, but for what is deleted.

The copy's entries are the source's, in the same order. So a walk along both finds what is new and
what has been erased since, and nothing needs to be remembered between runs.
"""

from array import array
from bisect import bisect_right
from collections.abc import Iterator

from eventsourcing.persistence import IntegrityError, Notification

from branchline.application.storage.journal import Journal, reaching_store
from branchline.application.storage.store import Slice
from branchline.application.storage.transactions import KEY_PREFIX
from branchline.application.transfer.ports import Reporter
from branchline.application.upkeep.deletions import Deletions
from branchline.domain.errors import Conflict
from branchline.domain.ids import IdKind

_ENTRIES_A_READ = 256
_ENTRIES_A_WRITE = 1000
_ERASED_WHOLE = (KEY_PREFIX, IdKind.ERASURE)


def not_a_copy(reason: str) -> Conflict:
    return Conflict(f"TO {reason}. Copy into an empty store.", rule="not-empty")


class LogCopy:
    def __init__(
        self, source: Journal, deletions: Deletions, target: Journal, reporter: Reporter
    ) -> None:
        self._source = source
        self._deletions = deletions
        self._target = target
        self._reporter = reporter
        self._source_positions, self._target_positions = array("q", [0]), array("q", [0])
        self.webhook_ids: set[str] = set()
        self.was_stale = False
        """Whether the copy held anything that has been deleted since."""

    def copied_until(self) -> int:
        """A position of the source. It refuses a target that holds anything else."""
        return max((original.id for _, original in self._pairs() if original), default=0)

    def append(self, after: int) -> None:
        """In one commit, since a log does not say where its own commits end."""
        if (head := self._source.position()) > after:
            self._reporter.stage("Copying", head - after)
            try:
                self._target.insert_all(self._new_entries(after, head))
            except IntegrityError:
                raise not_a_copy("is being written to, perhaps by another copy") from None

    def compare(self) -> None:
        """Erase and replace what the source has since it was copied, and note the positions."""
        doomed, replacements = list[Slice](), list[Notification]()
        for copy, original in self._pairs():
            if original is None:
                doomed.append(_place(copy))
            else:
                self._note(copy, original)
                replacements += [original] if _differ(copy, original) else []
            if len(doomed) == _ENTRIES_A_WRITE:
                self._erase(doomed, [])
                doomed = []
        # Replacements go in at once, since the rest of a stream may not fit with half of them.
        if doomed or replacements:
            self._erase(doomed, replacements)

    def position_in_copy(self, position: int) -> int:
        """After `compare`: the same entries follow it there as follow this in the source."""
        return self._target_positions[bisect_right(self._source_positions, position) - 1]

    def _erase(self, slices: list[Slice], replacements: list[Notification]) -> None:
        store = self._target.store
        with reaching_store():
            if not self.was_stale:
                store.views.clear()
            self.was_stale = True
            if store.eraser:
                store.eraser.erase(slices)
                store.eraser.replace(replacements)

    def _note(self, copy: Notification, original: Notification) -> None:
        self._source_positions.append(original.id)
        self._target_positions.append(copy.id)
        if (stream := str(copy.originator_id)).startswith(IdKind.WEBHOOK):
            self.webhook_ids.add(stream)

    def _new_entries(self, after: int, head: int) -> Iterator[Notification]:
        """A deletion meanwhile may have left gaps, so the copy goes on until it has that too."""
        while True:
            for entry in self._entries(after, head):
                self._reporter.advance(entry.id - after)
                after = entry.id
                yield entry
            self._deletions.refresh()
            if self._deletions.newest <= head:
                return
            after, head = head, self._source.position()

    def _entries(self, after: int, last: int) -> Iterator[Notification]:
        entries = self._source.entries(after + 1, last, _ENTRIES_A_READ)
        return (entry for entry in entries if not self._is_deleted(entry))

    def _pairs(self) -> Iterator[tuple[Notification, Notification | None]]:
        """Each entry of the copy, with the source's unless that is deleted."""
        self._reporter.stage("Comparing")
        originals, original = self._entries(0, self._source.position()), None
        for copy in self._target.entries(1, self._target.position(), _ENTRIES_A_READ):
            self._reporter.advance(1)
            original = original or next(originals, None)
            if (original is None or _place(original) != _place(copy)) and self._is_gone(copy):
                yield copy, None
                continue
            while original and _place(original) != _place(copy) and self._may_be_gone(original):
                original = next(originals, None)
            if original is None or not self._are_one(copy, original):
                raise not_a_copy(f"has entries that FROM does not, first in {copy.originator_id}")
            yield copy, original
            original = None

    def _is_gone(self, copy: Notification) -> bool:
        if self._is_deleted(copy):
            return True
        with reaching_store():
            [found] = self._source.store.read_slices([_place(copy)])
        return not found and self._may_be_gone(copy)

    def _may_be_gone(self, entry: Notification) -> bool:
        if str(entry.originator_id).startswith(_ERASED_WHOLE):
            return True
        self._deletions.refresh()
        return self._is_deleted(entry)

    def _is_deleted(self, entry: Notification) -> bool:
        return self._deletions.hides(str(entry.originator_id), entry.originator_version)

    def _are_one(self, copy: Notification, original: Notification) -> bool:
        """A purge may replace an entry's content, but keeps its time."""
        read = self._source.codec.to_domain_event
        return _place(copy) == _place(original) and (
            not _differ(copy, original) or read(copy).timestamp == read(original).timestamp
        )


def _place(entry: Notification) -> Slice:
    return Slice(str(entry.originator_id), entry.originator_version, entry.originator_version)


def _differ(one: Notification, other: Notification) -> bool:
    return one.topic != other.topic or one.state != other.state
