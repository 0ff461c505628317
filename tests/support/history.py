"""Shorthand for driving the use cases."""

from branchline import NewEvent
from branchline.adapters.stores.memory import MemoryStore
from branchline.application.access.caller import Caller
from branchline.client.embedded import EmbeddedClient
from branchline.stores import KeyRange

ADA = Caller("ada")


class CountingStore(MemoryStore):
    def __init__(self):
        super().__init__()
        self.rows_read = 0
        select, scan = self.recorder.select_events, self.views.scan
        self.recorder.select_events = lambda *args, **kw: self._count(select(*args, **kw))
        self.views.scan = lambda ranges: [self._count(rows) for rows in scan(ranges)]

    def _count(self, rows):
        self.rows_read += len(rows)
        return rows


def client_of(services, user="ada"):
    return EmbeddedClient(services, user)


def asked(module, step=None, **data):
    return NewEvent("INTERACTION_REQUESTED", module, data, step_id=step)


def answered(module, step=None, **data):
    return NewEvent("INTERACTION_RESPONSE", module, data, step_id=step)


def stored_bytes(store):
    """The bytes of every entry of the log and every row of the views."""
    log = store.recorder.select_notifications(None, 10**9)
    [rows] = store.views.scan([KeyRange(b"", b"\xff")])
    return sum(len(entry.state) for entry in log) + sum(len(k) + len(v) for k, v in rows)
