"""What a store that can erase must do."""

from contextlib import closing
from dataclasses import replace

import pytest
from eventsourcing.persistence import IntegrityError

from branchline.stores import Change, Eraser, Slice, Store, open_store
from branchline.testing._entries import EVERYTHING, new_entry, places_in
from branchline.testing._store_contract import StoreContract


class EraserContract(StoreContract):
    """All of that, and what a store with an `eraser` must do as well."""

    @pytest.fixture
    def eraser(self, store: Store) -> Eraser:
        """The log has versions 1 to 4 of the streams a and ab, in turn."""
        assert store.eraser, "This store has no eraser. Inherit StoreContract instead."
        store.recorder.insert_events([new_entry(s, n) for n in range(1, 5) for s in ("a", "ab")])
        return store.eraser

    def test_erasing_takes_only_its_slices_and_moves_nothing(
        self, store: Store, eraser: Eraser
    ) -> None:
        before = store.recorder.select_notifications(None, 99)
        for _ in range(2):
            eraser.erase([Slice("a", 1, 3), Slice("ab", 2, 2), Slice("absent", 1, 9)])
        eraser.erase([])
        left = [before[n] for n in (1, 5, 6, 7)]
        assert list(store.recorder.select_notifications(None, 99)) == left
        found = store.read_slices([Slice("a", 1, 3), Slice("ab", 1, 3)])
        assert [[entry.originator_version for entry in part] for part in found] == [[], [1, 3]]

    def test_a_reader_of_the_log_gets_past_any_gap(self, store: Store, eraser: Eraser) -> None:
        *_, last_a, last_ab = store.recorder.select_notifications(None, 99)
        eraser.erase([Slice("a", 1, 3), Slice("ab", 1, 3)])
        assert store.read_changes(0, 1) == (last_a.id, [Change("a", 4, last_a.id)])
        assert list(store.recorder.select_notifications(1, 2)) == [last_a, last_ab]

    def test_a_stream_can_be_erased_whole(self, store: Store, eraser: Eraser) -> None:
        eraser.erase([Slice("a", 1, 4)])
        assert store.read_last(["a"]) == [None]

    def test_an_erased_place_cannot_be_filled_again(self, store: Store, eraser: Eraser) -> None:
        eraser.erase([Slice("a", 1, 3)])
        before, newest = places_in(store), store.recorder.max_notification_id() or 0
        for insert in (store.recorder.insert_events, store.insert_at_ends):
            with pytest.raises(IntegrityError):
                insert([new_entry("b", 1), new_entry("a", 2)])
        assert places_in(store) == before
        store.insert_at_ends([new_entry("a", 0)])
        assert [change[:2] for change in store.read_changes(newest, 9)[1]] == [("a", 5)]

    def test_a_replacement_keeps_its_position_and_adds_nothing(
        self, store: Store, eraser: Eraser
    ) -> None:
        eraser.erase([Slice("a", 1, 1)])
        before = list(store.recorder.select_notifications(None, 99))
        eraser.replace(
            [new_entry(*place, b"\x00", "new/1") for place in (("a", 1), ("a", 2), ("b", 1))]
        )
        eraser.replace([])
        before[1] = replace(before[1], topic="new/1", state=b"\x00")
        assert list(store.recorder.select_notifications(None, 99)) == before
        assert store.read_slices([Slice("a", 2, 2)])[0][0].state == b"\x00"

    def test_erasure_lasts_and_a_scrub_loses_nothing_else(
        self, store_url: str, store: Store, eraser: Eraser
    ) -> None:
        store.views.write({b"view": b"kept"}, None)
        store.shelf.write({b"row": b"kept"}, None)
        eraser.erase([Slice("a", 1, 3), Slice("ab", 1, 3)])
        eraser.scrub()
        assert eraser.remains is None or eraser.remains.strip()
        assert store.views.scan([EVERYTHING]) == [[(b"view", b"kept")]]
        if self.durable:
            store.close()
            store = open_store(store_url)
        with closing(store):
            assert places_in(store) == [("a", 4), ("ab", 4)]
            assert store.shelf.scan([EVERYTHING]) == [[(b"row", b"kept")]]
