"""Copying until the copy has all that the source has."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TypeAlias
from uuid import uuid4

from branchline.application.storage.journal import Journal, reaching_store
from branchline.application.storage.keys import Shelf, under
from branchline.application.storage.store import ReadOnly
from branchline.application.transfer.ports import Reporter
from branchline.application.upkeep.copying.log import LogCopy, not_a_copy
from branchline.application.upkeep.copying.marker import (
    Marker,
    is_unfinished_copy,
    marker_of,
    set_marker,
)
from branchline.application.upkeep.copying.shelf import mirror, translated_positions
from branchline.application.upkeep.deletions import Deletions
from branchline.domain.errors import BadInput, Conflict

DryRun: TypeAlias = Callable[[], AbstractContextManager[tuple[Journal, Callable[[], object]]]]
"""Opens the source with an empty shelf, and gives a purge that only this journal will see."""

SAME_STORE = "FROM and TO are the same store."
_ROUNDS = 3


class Copying:
    """The source is only read."""

    def __init__(
        self, source: Journal, dry_run: DryRun, target: Journal, reporter: Reporter
    ) -> None:
        self._source = source
        self._dry_run = dry_run
        self._target = target
        self._reporter = reporter
        self._deletions = Deletions(source)
        self._marker = Marker(uuid4().hex)

    def run(self) -> None:
        with reaching_store():
            self._check()
            if not any(self._round() for _ in range(_ROUNDS)):
                raise Conflict(
                    "FROM is still being written to, so the copy is unfinished. "
                    "Stop what writes to FROM, and run this again to add the rest.",
                    rule="unfinished-copy",
                )
            set_marker(self._target.store, Marker(self._marker.id, self._target.position()))

    def _check(self) -> None:
        marker, position = marker_of(self._target.store), self._target.position()
        if marker and marker == marker_of(self._source.store):
            raise BadInput(SAME_STORE)
        if is_unfinished_copy(self._source.store):
            raise BadInput("FROM is itself an unfinished copy. Finish that one first.")
        if position and marker is None:
            raise not_a_copy("is not empty, and is not an earlier copy")
        if marker and marker.position not in (None, position):
            raise not_a_copy("has been written to since it was copied")
        if self._target.store.is_read_only:
            raise ReadOnly("TO is read-only.").lasting()

    def _round(self) -> bool:
        """Return whether the source stood still meanwhile."""
        target, position = self._target.store, self._source.position()
        is_resumed = self._target.position() > 0
        with self._as_if_purged() as source:
            log = LogCopy(source, self._deletions, self._target, self._reporter)
            copied = log.copied_until()
            self._mark_unfinished()
            log.append(copied)
            log.compare()
            mirror(source.store.shelf, target.shelf)
            target.shelf.write(translated_positions(source, log), None)
        if target.eraser and (is_resumed or log.was_stale):
            target.eraser.scrub()
        elif log.was_stale:
            self._reporter.note(
                "Warning: TO cannot erase, so it only hides what was deleted after it was copied."
            )
        return self._source.position() == position

    def _mark_unfinished(self) -> None:
        set_marker(self._target.store, self._marker)
        if marker_of(self._source.store) == self._marker:
            set_marker(self._target.store, None)
            raise BadInput(SAME_STORE)

    @contextmanager
    def _as_if_purged(self) -> Iterator[Journal]:
        """Deleted content is also in streams that live on, and only a purge knows where."""
        self._deletions.refresh()
        if not self._deletions.has_orders:
            yield self._source
            return
        self._reporter.stage("Finding what is deleted")
        shelf = self._source.store.shelf
        with self._dry_run() as (journal, purge):
            mirror(shelf, journal.store.shelf)
            purge()
            # A dry run deletes nothing more, so it must not take the secrets of what it would.
            mirror(shelf, journal.store.shelf, under(Shelf.SEALED_VALUES))
            yield journal
