"""Carrying out the orders to erase.

An order is erased last, and every step before that can be done twice. So a purge may be cut short
anywhere, and any number of processes may purge at once.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, takewhile

from branchline.application.deletion.commands import DeletionCommands
from branchline.application.deletion.dependents import rows_for, rows_under
from branchline.application.deletion.redacting import Redacting
from branchline.application.deletion.scrubbing import Scrubbing
from branchline.application.deletion.traces import OWNED, Trace, Traces, owned_by, traces_under
from branchline.application.deletion.users import UserErasure
from branchline.application.history.service import History
from branchline.application.memory.repository import USER_MEMORY_PREFIX
from branchline.application.storage.keys import clear_under, under
from branchline.application.storage.store import Eraser, Row, Slice
from branchline.application.storage.subject import Postponed, Subject
from branchline.domain.access import SHARE_PREFIX, Audited
from branchline.domain.catalog.entries import ENTRY_PREFIXES
from branchline.domain.definitions.versions import ARCHIVE_PREFIX
from branchline.domain.deletion import CLAIM_PREFIX, KEEP_PREFIX, ErasureOrdered, Tombstone
from branchline.domain.facts import Fact
from branchline.domain.history.names import NAMING_PREFIX
from branchline.domain.history.scores import SCORES_PREFIX
from branchline.domain.ids import IdKind

_ORDERS_A_ROUND = 100
_ORDERS_A_SCRUB = 5000
_IDS_A_PASS = 100
_ENTRIES_A_WRITE = 500


class Purging:
    def __init__(
        self,
        history: History,
        commands: DeletionCommands,
        traces: Traces,
        users: UserErasure,
        redacting: Redacting,
        subjects: Sequence[Subject],
    ) -> None:
        self._journal = history.journal
        self._views = history.journal.store.views
        self._keys = history.keys
        self._commands = commands
        self._traces = traces
        self._users = users
        self._redacting = redacting
        self._subjects = subjects

    def work(self, eraser: Eraser, until: int, scrubbing: Scrubbing) -> Iterator[int]:
        """The orders up to a position. It yields between writes, with how many entries it erased.

        One user's failure holds up no other's, and is raised at the end. So is what a subject
        has postponed, which holds up nothing. The last step is left to the caller, in `scrubbing`.
        """
        failure: Exception | None = None
        postponed: dict[str, Postponed] = {}
        listed = takewhile(lambda row: _position(row) <= until, self._traces.orders())
        keys = (row for row in listed if row[0] not in scrubbing.orders)
        while rows := list(islice(keys, _ORDERS_A_ROUND)):
            scrubbing.is_owed = True
            by_owner = defaultdict[str, list[str]](list)
            orders = self._journal.read_last([stream.decode() for _, stream in rows])
            for order in orders:
                if isinstance(order, ErasureOrdered):
                    by_owner[order.owner_id] += order.ids
            failed = set()
            for owner_id, ids in by_owner.items():
                try:
                    for order in orders:
                        if isinstance(order, ErasureOrdered) and order.owner_id == owner_id:
                            yield from (0 for _ in self._users.carry_out(order))
                    for first in range(0, len(ids), _IDS_A_PASS):
                        some = ids[first : first + _IDS_A_PASS]
                        yield from self._erase(eraser, owner_id, some, postponed)
                except Exception as error:
                    failure = failure or error
                    failed.add(owner_id)
            for (key, stream), order in zip(rows, orders, strict=True):
                if not isinstance(order, ErasureOrdered) or (
                    order.owner_id not in failed and postponed.keys().isdisjoint(order.ids)
                ):
                    scrubbing.orders[key] = stream.decode()
            if len(scrubbing.orders) >= _ORDERS_A_SCRUB and scrubbing.is_due:
                yield from scrubbing.run(eraser)
        if failure:
            raise failure
        if postponed:
            raise next(iter(postponed.values()))

    def settle_all(self) -> None:
        """All that a store which cannot erase can do for its orders."""
        for key, stream in self._traces.orders():
            [order] = self._journal.read_last([stream.decode()])
            if isinstance(order, ErasureOrdered):
                self._settle(order.owner_id, order.ids)
                list(self._commands.delete_notices(order.owner_id, order.ids))
                list(self._users.carry_out(order))
                for subject in self._subjects:
                    list(subject.erase(order.owner_id, order.ids))
            self._views.write({key: None}, None)

    def _settle(self, owner_id: str, ids: list[str]) -> None:
        self._commands.settle(owner_id, ids)
        parts_of = self._commands.parts_of
        found = (one.runs_drawn_from(owner_id, ids, parts_of) for one in self._subjects)
        if runs := [run for some in found for run in some]:
            self._commands.delete_all(owner_id, runs)

    def _erase(
        self, eraser: Eraser, owner_id: str, ids: list[str], postponed: dict[str, Postponed]
    ) -> Iterator[int]:
        self._settle(owner_id, ids)
        yield from (0 for _ in self._commands.delete_notices(owner_id, ids))
        # A view drops its own rows, and one that is behind can then no longer write older ones.
        target = self._journal.position()
        for view in (view for subject in self._subjects for view in subject.views):
            while view.step(target):
                yield 0
        redact = partial(self._redacting.redact, eraser, owner_id)
        for subject in self._subjects:
            for steps in (
                subject.erase(owner_id, ids),
                subject.erase_quoted(owner_id, ids, redact),
            ):
                try:
                    yield from (0 for _ in steps)
                except Postponed as why:
                    postponed |= dict.fromkeys(why.ids, why)
        ended = self._journal.deleted_among([one for one in ids if one.startswith(OWNED)])
        if ended:
            self._views.write({owned_by(owner_id) + one.encode(): None for one in ended}, None)
        # A deleted entry is only emptied, so its keys, which hold no text, go on answering.
        traced = [one for one in ids if one in ended or not one.startswith(ENTRY_PREFIXES)]
        yield from self._erase_traces(eraser, traced)
        firsts = self._journal.read([Slice(one, 1, 1) for one in ids])
        if takings := list(self._keys.takings(first for facts in firsts for first in facts)):
            eraser.replace([self._journal.codec.to_stored_event(_blanked(one)) for one in takings])
        if listing := [key for facts in firsts for first in facts for key in rows_for(first)]:
            self._views.write(dict.fromkeys(listing), None)
        yield from (0 for _ in clear_under(self._views, [*map(rows_under, ids)]))
        for slices in _batches(self._doomed_slices(ids)):
            eraser.erase(slices)
            yield sum(last - first + 1 for stream, first, last in slices if stream in ids)

    def _doomed_slices(self, ids: list[str]) -> Iterator[Slice]:
        """All below each tombstone. A stream's first entry goes last, since it says what it is."""
        streams = [*ids, *(CLAIM_PREFIX + one for one in ids)]
        gone = self._journal.deleted_among(ids)
        sides = [
            prefix + one for one in gone for prefix in (SHARE_PREFIX, KEEP_PREFIX, NAMING_PREFIX)
        ]
        sides += [SCORES_PREFIX + one for one in IdKind.BRANCH.among(gone)]
        sides += [ARCHIVE_PREFIX + one for one in IdKind.DEFINITION.among(gone)]
        heads, last = self._journal.heads(sides), self._journal.position()
        # A write that raced with the deletion may be the log's newest, which has to stay.
        newest = [entry.originator_id for entry in self._journal.entries(last, last, 1)]
        for stream, head in zip(sides, heads, strict=True):
            if head.version and stream not in newest:
                yield Slice(stream, 1, head.version)
        for stream, head in zip(streams, self._journal.heads(streams), strict=True):
            if head.is_deleted:
                for last in range(head.version - 1, 0, -_ENTRIES_A_WRITE):
                    yield Slice(stream, max(last - _ENTRIES_A_WRITE + 1, 1), last)

    def _erase_traces(self, eraser: Eraser, ids: list[str]) -> Iterator[int]:
        """The key that made a thing stays as a tombstone, or a retry would make it again.

        A retry of any other finds the thing gone, and needs no key for that. But an entity is
        made by its name, so all of memory's keys stay.
        """
        makers = [(one, Trace.RETURNED) for one in ids]
        makers += [(one, Trace.WROTE) for one in ids if not one.startswith(IdKind.BRANCH)]
        ranges = [under(traces_under(one) + trace)._replace(limit=1) for one, trace in makers]
        self._blank(eraser, [row for rows in self._traces.scan_all(ranges) for row in rows])
        for one in ids:
            if one.startswith((IdKind.ENTITY, USER_MEMORY_PREFIX)):
                self._blank(eraser, self._traces.scan(under(traces_under(one))))
        left = [under(traces_under(one)) for one in ids]
        while left:
            most = _ENTRIES_A_WRITE // len(left) + 1
            found = self._traces.scan_all([keys._replace(limit=most) for keys in left])
            left = [keys for keys, rows in zip(left, found, strict=True) if len(rows) == most]
            if rows := [row for some in found for row in some]:
                newest = self._journal.position()
                spared = {r for r in rows if _is_audit(r) or _position(r) >= newest}
                self._blank(eraser, spared)
                keys = [stream.decode() for _, stream in set(rows) - spared]
                blank = set(self._journal.deleted_among(keys))
                eraser.erase([Slice(one, 1, 1) for one in keys if one not in blank])
                self._views.write(dict.fromkeys(key for key, _ in rows), None)
                yield 0

    def _blank(self, eraser: Eraser, rows: Iterable[Row]) -> None:
        lasts = self._journal.read_last([*{stream.decode() for _, stream in rows}])
        blanks = [_blanked(last) for last in lasts if last and not isinstance(last, Tombstone)]
        if blanks:
            eraser.replace([*map(self._journal.codec.to_stored_event, blanks)])


def _position(row: Row) -> int:
    return int.from_bytes(row[0][-8:])


def _is_audit(row: Row) -> bool:
    return row[1].startswith(IdKind.AUDIT_RECORD.encode())


def _blanked(fact: Fact) -> Fact:
    """An audit record stays, without the one field that a user wrote."""
    if isinstance(fact, Audited):
        return replace(fact, correlation_id=None)
    return Tombstone(fact.originator_id, fact.originator_version, fact.timestamp)


def _batches(slices: Iterable[Slice]) -> Iterator[list[Slice]]:
    batch: list[Slice] = []
    size = 0
    for part in slices:
        batch.append(part)
        if (size := size + part.last - part.first + 1) >= _ENTRIES_A_WRITE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
