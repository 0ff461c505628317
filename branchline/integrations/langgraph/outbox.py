"""A thread's changes on their way into commits: in LangGraph's order, and few commits for many.

LangGraph saves from several threads, so a task's writes often come before their checkpoint. They
wait for it and share its commit. Nobody is told that a change is saved until it is.
"""

import threading
from concurrent.futures import Future
from itertools import chain

from branchline.integrations.langgraph import names
from branchline.integrations.langgraph.changes import Change, Put, Writes, nodes_run
from branchline.integrations.langgraph.mirror import Key
from branchline.integrations.langgraph.names import NO_TASK, ROOT
from branchline.integrations.langgraph.visits import Visits

LINGER = 0.005
"""The seconds for which a superstep's last writes wait for the checkpoint that follows."""
PATIENCE = 1.0
"""Those for which a change waits for one that is due first, while nothing is committed."""


class Parcel:
    def __init__(self, change: Change, *, may_linger: bool) -> None:
        self.change, self.may_linger = change, may_linger
        self.outcome = Future[None]()
        self.outcome.set_running_or_notify_cancel()
        self.delay = 0.0
        self.is_taken = False


class Outbox:
    def __init__(self, visits: Visits) -> None:
        self.is_running = False
        """Whether a top graph has begun a run here, and has had no checkpoint refused."""
        self._visits = visits
        self._lock = threading.Lock()
        self._parcels: list[Parcel] = []
        self._early: dict[Key, list[Parcel]] = {}
        """By the checkpoint that they wait for."""
        self._lingering: dict[Key, list[Parcel]] = {}
        """By the checkpoint whose child they wait for."""

    def add(self, change: Change, *, may_linger: bool) -> Parcel:
        parcel = Parcel(change, may_linger=may_linger)
        with self._lock:
            is_last = isinstance(change, Writes) and self._count(change)
            if not self._file(parcel) or not self._has_its_writes(change):
                parcel.delay = PATIENCE
            elif is_last and may_linger:
                parcel.delay = LINGER
        return parcel

    def take(self, own: Parcel) -> list[Parcel]:
        """That one, whatever it waits for, and all that wait for nothing else."""
        with self._lock:
            if own not in self._parcels:
                waiting = chain(self._early.values(), self._lingering.values())
                next(parcels for parcels in waiting if own in parcels).remove(own)
                self._parcels.append(own)
            taken: list[Parcel] = []
            while ready := [p for p in self._parcels if p is own or self._has_its_writes(p.change)]:
                for parcel in ready:
                    parcel.is_taken = True
                self._parcels = [parcel for parcel in self._parcels if not parcel.is_taken]
                taken += ready
                for put in (p.change for p in ready if isinstance(p.change, Put)):
                    self._visits.at(put.key).record = put.record
                    self._parcels += self._lingering.pop((put.key[0], put.record.parent or ""), ())
                    for parcel in self._early.pop(put.key, ()):
                        if parcel.may_linger and _ends_superstep(parcel.change, put):
                            self._lingering.setdefault(put.key, []).append(parcel)
                        else:
                            self._file(parcel)
        return sorted(taken, key=lambda parcel: _order(parcel.change))

    def _file(self, parcel: Parcel) -> bool:
        """False if it has to wait for a checkpoint."""
        change = parcel.change
        needed = [change.key] if isinstance(change, Writes) else []
        if change.record.root and not change.is_at_exit:
            needed.append((ROOT, change.record.root))
        for key in needed if change.is_live and self.is_running else ():
            if self._visits.at(key).record is None:
                self._early.setdefault(key, []).append(parcel)
                return False
        self._parcels.append(parcel)
        return True

    def _count(self, writes: Writes) -> bool:
        """Whether the next checkpoint now waits for no other task, nor for this commit."""
        visit, record, given = self._visits.at(writes.key), writes.record, writes.by_channel
        if record.task == NO_TASK:
            writes.answers = visit.questions if len(visit.questions) == 1 else ()
            return False
        if names.is_call(record.path) or not (writes.has_result or names.HANDLED in given):
            return False
        visit.settled.add(record.task)
        if not writes.is_live or writes.is_at_exit or names.ERROR in given:
            return False
        if visit.record is None or names.DELTA_COUNTERS in visit.record.metadata:
            return False
        return len(visit.settled) >= (visit.record.due or 0)

    def _has_its_writes(self, change: Change) -> bool:
        if not (isinstance(change, Put) and change.is_live and self.is_running):
            return True
        record = change.record
        if change.is_at_exit or record.metadata.get("source") != "loop":
            return True
        parent = self._visits.at((record.ns, record.parent or ""))
        if parent.record is None:
            return True
        expected = len(nodes_run(parent.record.seen, record)) + len(parent.record.sends)
        return len(parent.settled) >= expected


def _ends_superstep(change: Change, put: Put) -> bool:
    """Whether it is a lone node's result, after which the next checkpoint comes unprompted.

    That waits for writes to a DeltaChannel, which is never among a checkpoint's channels.
    """
    if not isinstance(change, Writes) or change.is_at_exit or put.record.due != 1:
        return False
    written, record = change.by_channel, change.record
    if record.ns or record.task == NO_TASK or names.is_call(record.path):
        return False
    plain = {*put.channels}
    return change.has_result and all(
        channel in plain or (names.is_bookkeeping(channel) and channel not in names.CONTROL)
        for channel in written
    )


def _order(change: Change) -> tuple[str, int, str, bool]:
    """A checkpoint, a command given to it, its subgraphs, then its tasks. Ids rise with time."""
    is_writes = isinstance(change, Writes)
    if change.record.ns:
        return change.record.root or "", 2, change.key[1], is_writes
    if isinstance(change, Writes):
        return change.key[1], 1 if change.record.task == NO_TASK else 3, "", True
    return change.key[1], 0, "", False
