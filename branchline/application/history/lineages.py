"""Finding a lineage's events in the streams that hold them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import cast

from branchline.application.history.repository import Repository
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.domain.history.ancestry import Segment, next_hop, unbroken
from branchline.domain.history.branch import Cut, EventRecorded, Origin
from branchline.domain.history.events import Event
from branchline.domain.json_values import encode, footprint

# Small enough that a batch of large events still fits in memory.
BATCH = 256
_FIRST_STEP = 4
_LONGEST_STEP = 128


class Lineages:
    """Each method takes the origin of a branch, and sequences that its lineage is known to hold."""

    def __init__(self, journal: Journal, repository: Repository) -> None:
        self._journal = journal
        self._repository = repository

    def holder(self, origin: Origin, sequence: int) -> Origin:
        """The branch on which the event at `sequence` was recorded."""
        while 0 < sequence <= origin.cut.base:
            [origin] = self._repository.origins([next_hop(origin.cut.ancestors, sequence)])
        return origin

    def segments(self, origin: Origin, last: int) -> Iterator[Segment]:
        """The segments that hold sequences 1 to `last`, newest first."""
        if last == 0:
            return
        origin = self.holder(origin, last)
        segment = Segment(origin.branch_id, origin.cut.base, last)
        yield segment
        while segment.base:
            if origin.branch_id != segment.branch_id:
                [origin] = self._repository.origins([segment.branch_id])
            for ancestor in unbroken(origin.cut.ancestors):
                segment = Segment(ancestor.branch_id, ancestor.base, segment.base)
                yield segment

    def between(self, origin: Origin, first: int, last: int) -> list[Event]:
        """The events from sequence `first` to `last`."""
        return self._read(self._slices(origin, first, last))

    def stream(self, origin: Origin, first: int, last: int) -> Iterator[Event]:
        """The same as `between`, a batch in memory at a time."""
        for start in range(first, last + 1, BATCH):
            yield from self.between(origin, start, min(start + BATCH - 1, last))

    def at(self, origin: Origin, sequences: Sequence[int]) -> list[Event]:
        """The events at these sequences, in the order given."""
        slices = [part for run in runs_in(sequences) for part in self._slices(origin, *run)]
        found = {event.sequence: event for event in self._read(slices)}
        return [found[sequence] for sequence in sequences]

    def leading(self, origin: Origin, sequences: Sequence[int], budget: int) -> list[Event]:
        """The events at these rising or falling sequences, until they fill `budget` bytes.

        Sizes are not known beforehand, so each read is sized by the largest event so far.
        """
        events: list[Event] = []
        step, largest = _FIRST_STEP, 1
        while wanted := sequences[len(events) : len(events) + step]:
            slices = [part for run in runs_in(wanted) for part in self._slices(origin, *run)]
            facts = self._journal.read_known(slices, backwards=wanted[0] > wanted[-1])
            for _, fact in zip(wanted, facts, strict=True):
                event = cast(EventRecorded, fact).event
                events.append(event)
                size = footprint(encode((event.data, event.step_id, event.module_name)))
                budget, largest = budget - size, max(largest, size)
                if budget <= 0:
                    return events
            step = min(step * 8, _LONGEST_STEP, budget // largest + 1)
        return events

    def cut(self, origin: Origin, keep: int) -> Cut:
        """The pointer for a new branch that keeps this lineage's first `keep` events."""
        if keep == 0:
            return Cut()
        holder = self.holder(origin, keep)
        return holder.cut_after(self.between(holder, keep, keep)[0])

    def shared_length(self, one: Origin, one_head: int, other: Origin, other_head: int) -> int:
        """How many events two lineages have in common."""
        length = min(one_head, other_head)
        while length:
            one, other = self.holder(one, length), self.holder(other, length)
            if one.branch_id == other.branch_id:
                break
            length = max(one.cut.base, other.cut.base)
        return length

    def _slices(self, origin: Origin, first: int, last: int) -> list[Slice]:
        slices: list[Slice] = []
        if first <= last:
            for branch_id, base, end in self.segments(origin, last):
                slices.append(Slice(branch_id, max(first - base, 1) + 1, end - base + 1))
                if base < first:
                    break
        return slices[::-1]

    def _read(self, slices: Sequence[Slice]) -> list[Event]:
        return [cast(EventRecorded, fact).event for fact in self._journal.read_known(slices)]


def runs_in(sequences: Iterable[int]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for sequence in sorted(set(sequences)):
        if runs and runs[-1][1] == sequence - 1:
            runs[-1] = (runs[-1][0], sequence)
        else:
            runs.append((sequence, sequence))
    return runs
