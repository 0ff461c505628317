"""A lineage's running charges, without reading it again.

They cannot be in its checkpoints, which depend on the events alone. So they have rows of their own,
under the prices' fingerprint, which the first reader of a stretch makes.
"""

from collections.abc import Iterable
from itertools import islice
from typing import TypeAlias

import msgspec

from branchline.application.calls.prices import Prices
from branchline.application.history.branch_rows import write_rows
from branchline.application.history.checkpoints import (
    TAIL_BRANCHES,
    TAIL_EVENTS,
    Checkpoint,
    checkpoint_key,
    rows_within,
)
from branchline.application.history.service import History
from branchline.application.storage.keys import Table
from branchline.domain.calls.costs import Charge
from branchline.domain.calls.graph import time_of
from branchline.domain.calls.tallies import IN_OUTPUTS, REUSED, STATED, UNCOUNTED, tallied_usage
from branchline.domain.history.branch import Origin
from branchline.domain.history.events import Event
from branchline.domain.json_values import encode

_ROWS_A_WRITE = 200

ByTally: TypeAlias = dict[str, Charge]

_decode = msgspec.json.Decoder(ByTally).decode


class Charges:
    def __init__(self, history: History, prices: Prices) -> None:
        self._history = history
        self._prices = prices

    def up_to(self, origin: Origin, sequence: int) -> ByTally:
        checkpoint, tail = self._history.snapshots.ask(origin, sequence, lambda found: found)
        has_calls = any(map(checkpoint.counts.get, (STATED, IN_OUTPUTS, REUSED, UNCOUNTED)))
        return self._plus(self._at(origin, checkpoint) if has_calls else {}, tail.events)

    def _at(self, origin: Origin, checkpoint: Checkpoint) -> ByTally:
        done, charges = self._last_stored(origin, checkpoint.sequence)
        if done == checkpoint.sequence:
            return charges
        rows, branch_ids = {}, set()
        for event in self._history.lineages.stream(origin, done + 1, checkpoint.sequence):
            charges = self._plus(charges, [event])
            is_last = event.sequence == checkpoint.sequence
            # Rows along the way are for the forks that leave there.
            if is_last or event.sequence % TAIL_EVENTS == 0:
                term = self._prices.fingerprint
                key = checkpoint_key(Table.CHARGES, event.branch_id, term, event.sequence)
                rows[key] = encode(charges)
                branch_ids.add(event.branch_id)
            if is_last or len(rows) == _ROWS_A_WRITE:
                write_rows(self._history.journal, rows, None, list(branch_ids))
                rows, branch_ids = {}, set()
        return charges

    def _last_stored(self, origin: Origin, sequence: int) -> tuple[int, ByTally]:
        segments = self._history.lineages.segments(origin, sequence)
        while group := list(islice(segments, TAIL_BRANCHES)):
            within = (rows_within(Table.CHARGES, one, self._prices.fingerprint) for one in group)
            lasts = [keys._replace(limit=1, descending=True) for keys in within]
            for rows in self._history.journal.store.views.scan(lasts):
                for key, value in rows:
                    return int.from_bytes(key[-8:]), _decode(value)
        return 0, {}

    def _plus(self, charges: ByTally, events: Iterable[Event]) -> ByTally:
        for event in events:
            if found := tallied_usage(event):
                tally, usage = found
                charge = self._prices.charge(usage, time_of(event))
                charges = charges | {tally: charges.get(tally, Charge()) + charge}
        return charges
