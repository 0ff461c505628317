"""A purge's last step, which may read all of a store's file however little was erased."""

import time
from collections.abc import Iterator
from itertools import islice

from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Eraser, Slice
from branchline.domain.deletion import CLAIM_PREFIX

_REST_FOR_EACH_SECOND_SPENT = 50
_ORDERS_A_WRITE = 500


class Scrubbing:
    """Collects the orders that wait for nothing else. They stay stored until it has been done."""

    def __init__(self, journal: Journal) -> None:
        self.orders: dict[bytes, str] = {}
        """Their streams, by the keys that list them."""
        self.is_owed = False
        self._journal = journal
        self._rest_until = 0.0

    @property
    def is_due(self) -> bool:
        return self.is_owed and time.monotonic() >= self._rest_until

    def run(self, eraser: Eraser) -> Iterator[int]:
        began = time.monotonic()
        try:
            eraser.scrub()
        finally:
            ended = time.monotonic()
            self._rest_until = ended + (ended - began) * _REST_FOR_EACH_SECOND_SPENT
        while some := dict(islice(self.orders.items(), _ORDERS_A_WRITE)):
            # The tombstone of an erased user's claims stays: it stops whoever still has the order.
            marks = [CLAIM_PREFIX + one for one in some.values()]
            heads = zip(marks, self._journal.heads(marks), strict=True)
            claims = [Slice(one, 1, head.version - 1) for one, head in heads if head.is_deleted]
            eraser.erase([*claims, *(Slice(one, 1, 1) for one in some.values())])
            self._journal.store.views.write(dict.fromkeys(some), None)
            for key in some:
                del self.orders[key]
            yield 0
        self.is_owed = False
