"""Deletion's use cases, assembled over every other subject's, and the engine's part in them."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from branchline.application.deletion.commands import DeletionCommands
from branchline.application.deletion.dependents import Dependents
from branchline.application.deletion.keeping import Keeping
from branchline.application.deletion.pacing import REST_FOR_EACH_SECOND_SPENT, Paced
from branchline.application.deletion.purging import Purging
from branchline.application.deletion.redacting import Redacting
from branchline.application.deletion.retention import Retention, RetentionPolicy
from branchline.application.deletion.scrubbing import Scrubbing
from branchline.application.deletion.traces import Traces
from branchline.application.deletion.users import UserErasure
from branchline.application.execution.service import Execution
from branchline.application.search.index import TextIndex
from branchline.application.storage.store import Eraser
from branchline.application.storage.subject import Follower, Postponed, Subject
from branchline.application.transfer.ports import Reporter
from branchline.domain.errors import RuleViolation
from branchline.domain.ids import IdKind

logger = logging.getLogger(__name__)

CANNOT_ERASE = (
    "This kind of store can hide what is deleted, but cannot erase it. "
    "`branchline copy` to another store leaves it behind."
)
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_TRIES = 30
_ENTRIES_A_LOOK = 20_000
_ENTRIES_BETWEEN_UPDATES = 5000
_SECONDS_BETWEEN_SWEEPS = 60
_SECONDS_STILL_BUSY = 0.1


class Deletion(Subject):
    def __init__(
        self,
        execution: Execution,
        texts: TextIndex,
        others: Sequence[Subject],
        policy: RetentionPolicy,
    ) -> None:
        history = execution.history
        self._journal = history.journal
        self.dependents, self.traces = Dependents(history.journal), Traces(history.journal)
        self.views = [self.dependents, self.traces]
        self.commands = DeletionCommands(history, self.dependents)
        self.keeping = Keeping(history)
        self.users = UserErasure(execution, self.commands, self.traces, others)
        redacting, subjects = Redacting(execution, self.dependents, texts), [*others, self]
        self._purging = Purging(
            history, self.commands, self.traces, self.users, redacting, subjects
        )
        self._scrubbing = Scrubbing(history.journal)
        self._reported = ""
        self.retention = Retention(history, self.commands, self.keeping)
        self._sweeps = Paced(partial(self.retention.sweep, policy), _SECONDS_BETWEEN_SWEEPS)
        self.step = Paced(self._follow, _SECONDS_BETWEEN_LOOKS).step
        self.followers = [Follower("purges", self.step), Follower("expiries", self._sweeps.step)]
        self._position: int | None = None
        self._updated_at = 0
        self._try_again_at = math.inf

    def purge(self, reporter: Reporter | None = None) -> int:
        """Erase all that has been deleted, now. Return how many entries of the log that was."""
        if (eraser := self._journal.store.eraser) is None:
            self._purging.settle_all()
            raise RuleViolation(CANNOT_ERASE, rule="cannot-erase")
        if reporter:
            reporter.stage("Erasing")
        erased = 0
        for entries in self._giving_way(self._whole_purge(eraser)):
            erased += entries
            if reporter:
                reporter.advance(entries)
        return erased

    def _whole_purge(self, eraser: Eraser) -> Iterator[int]:
        """The first pass deletes the strays, and the second erases them. Others may go on."""
        scrubbing = Scrubbing(self._journal)
        try:
            with suppress(Postponed):
                yield from self._purging.work(eraser, self._journal.position(), scrubbing)
            yield from self._purging.work(eraser, self._journal.position(), scrubbing)
        except Exception:
            yield from scrubbing.run(eraser)
            raise
        had_orders = bool(scrubbing.orders)
        yield from scrubbing.run(eraser)
        if had_orders:
            eraser.scrub()  # they named their owners

    def _giving_way(self, work: Iterator[int]) -> Iterator[int]:
        """It rests only while there is someone to give way to."""
        began, busy_until = time.monotonic(), 0.0
        position = self._journal.position()
        for entries in work:
            yield entries
            if position != (position := self._journal.position()):
                busy_until = time.monotonic() + _SECONDS_STILL_BUSY
            if time.monotonic() < busy_until:
                time.sleep((time.monotonic() - began) * REST_FOR_EACH_SECOND_SPENT)
            began = time.monotonic()

    def start(self) -> None:
        # A script that ends sooner pays nothing, and a wrong setting can still be taken back.
        self._sweeps.put_off()

    def _follow(self) -> Iterator[object]:
        # First, so that an order which keeps failing does not hold back those that are done.
        if self._scrubbing.is_due and (eraser := self._journal.store.eraser):
            yield from self._scrubbing.run(eraser)
        try:
            yield from self._look()
        except Postponed as why:
            if why.message != self._reported:
                logger.warning("a purge is unfinished: %s", why.message)
            self._reported = why.message
            self._try_again_at = time.monotonic() + _SECONDS_BETWEEN_TRIES
        except BaseException:
            self._position = None
            raise

    def _look(self) -> Iterator[object]:
        """The views are written only now and then, so a store with no deletions pays little."""
        target, is_ordered = self._journal.position(), self._position is None
        if self._position is None:
            self._updated_at = self.traces.position()
        position = self._updated_at if self._position is None else self._position
        is_ordered = is_ordered and self.traces.lists_orders()
        while position < target and not is_ordered:
            position, changes = self._journal.read_changes(position, _ENTRIES_A_LOOK)
            is_ordered = any(one.stream.startswith(IdKind.ERASURE) for one in changes)
            yield None
        self._position = target
        if time.monotonic() >= self._try_again_at:
            is_ordered, self._try_again_at = True, math.inf
        if is_ordered or target - self._updated_at >= _ENTRIES_BETWEEN_UPDATES:
            for view in self.views:
                while view.step(target):
                    yield None
            self._updated_at = target
            eraser = self._journal.store.eraser
            if eraser is None:
                self._purging.settle_all()
            else:
                yield from self._purging.work(eraser, target, self._scrubbing)
