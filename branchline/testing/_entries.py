"""What both contracts write to a store, and read back."""

from eventsourcing.persistence import StoredEvent

from branchline.stores import KeyRange, Store

EVERYTHING = KeyRange(b"", b"\xff\xff")


def new_entry(
    stream: str, version: int, state: bytes = b"{}", topic: str = "test/1"
) -> StoredEvent:
    return StoredEvent(stream, version, topic, state)


def places_in(store: Store) -> list[tuple[str, int]]:
    log = store.recorder.select_notifications(None, 10_000)
    return [(str(entry.originator_id), entry.originator_version) for entry in log]
