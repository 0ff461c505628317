"""What every store must do."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext

import pytest
from eventsourcing.persistence import IntegrityError, StoredEvent

from branchline.bootstrap import Services
from branchline.client.embedded import EmbeddedClient
from branchline.client.new_events import completed, edited
from branchline.domain.errors import NotFound, RuleViolation
from branchline.stores import Change, KeyRange, Slice, Store, open_store
from branchline.testing._entries import EVERYTHING, new_entry, places_in


class StoreContract:
    """Give it a `store_url` fixture that names a new, empty store."""

    durable = True
    """Set to False if opening the same URL again gives another, empty store."""

    @pytest.fixture
    def store(self, store_url: str) -> Iterator[Store]:
        with closing(open_store(store_url)) as store:
            yield store

    def test_a_new_store_is_empty(self, store: Store) -> None:
        assert store.recorder.max_notification_id() is None
        assert store.read_changes(0, 10) == (0, [])
        assert store.read_last(["a"]) == [None]
        assert [list(found) for found in store.read_slices([Slice("a", 1, 9)])] == [[]]
        assert store.views.scan([EVERYTHING]) == [[]]

    def test_entries_come_back_byte_for_byte(self, store: Store) -> None:
        states = [bytes(range(256)), b"\x00", b"x" * 3_000_000]
        store.recorder.insert_events([new_entry("a", n, s) for n, s in enumerate(states, start=1)])
        found = store.recorder.select_events("a")
        assert [(e.originator_id, e.topic, e.state) for e in found] == [
            ("a", "test/1", state) for state in states
        ]

    def test_a_stream_is_read_by_range_in_either_direction(self, store: Store) -> None:
        store.recorder.insert_events([new_entry(s, n) for n in range(1, 13) for s in ("a", "ab")])
        select = store.recorder.select_events
        assert [e.originator_version for e in select("a", gt=8, lte=11)] == [9, 10, 11]
        assert [e.originator_version for e in select("a", lte=11, desc=True, limit=2)] == [11, 10]
        found = store.read_slices([Slice("ab", 9, 10), Slice("b", 1, 5), Slice("a", 12, 99)])
        assert [[e.originator_version for e in part] for part in found] == [[9, 10], [], [12]]
        lasts = store.read_last(["b", "ab", "ab"])
        assert [e and (e.originator_id, e.originator_version) for e in lasts] == [
            None,
            ("ab", 12),
            ("ab", 12),
        ]

    def test_a_conflict_stores_none_of_its_commit(self, store: Store) -> None:
        store.recorder.insert_events([new_entry("a", 1)])
        with pytest.raises(IntegrityError):
            store.recorder.insert_events([new_entry("b", 1), new_entry("a", 1, b"other")])
        with pytest.raises(IntegrityError):
            store.insert_all(iter([new_entry("c", 1), new_entry("a", 1, b"other")]))
        assert places_in(store) == [("a", 1)]

    def test_a_bulk_insert_is_all_or_none_and_keeps_its_order(self, store: Store) -> None:
        def broken() -> Iterator[StoredEvent]:
            yield new_entry("a", 1)
            raise KeyError

        with pytest.raises(KeyError):
            store.insert_all(broken())
        places = [(stream, n) for n in range(1, 300) for stream in "cab"]
        store.insert_all(new_entry(*place) for place in places)
        assert places_in(store) == places

    def test_the_log_is_read_by_position_and_topic(self, store: Store) -> None:
        entries = [
            new_entry("b", 1),
            new_entry("a", 1, topic="other/1"),
            new_entry("b", 2),
            new_entry("c", 1),
        ]
        first, second, third, fourth = store.recorder.insert_events(entries) or ()
        select = store.recorder.select_notifications
        assert store.recorder.max_notification_id() == fourth
        assert [e.id for e in select(first, 9, third, inclusive_of_start=False)] == [second, third]
        assert [e.id for e in select(None, 9, topics=["other/1"])] == [second]
        assert store.read_changes(0, 3) == (third, [Change("b", 1, first), Change("a", 1, second)])
        assert store.read_changes(second, 9)[1] == [Change("b", 2, third), Change("c", 1, fourth)]
        assert store.read_changes(fourth, 9) == (fourth, [])

    def test_one_of_many_racing_writers_gets_a_version(self, store: Store) -> None:
        def write(writer: int) -> bool:
            try:
                store.recorder.insert_events([new_entry(f"w{writer}", 1), new_entry("a", 1)])
            except IntegrityError:
                return False
            return True

        with ThreadPoolExecutor(8) as pool:
            assert sum(pool.map(write, range(16))) == 1
        assert len(places_in(store)) == 2

    def test_an_entry_of_version_0_goes_at_the_end_of_its_stream(self, store: Store) -> None:
        store.recorder.insert_events([new_entry("a", 1), new_entry("a", 2)])
        store.insert_at_ends([new_entry("b", 1), new_entry("a", 0), new_entry("c", 0)])
        with pytest.raises(IntegrityError):
            store.insert_at_ends([new_entry("a", 0), new_entry("b", 1, b"other")])
        assert places_in(store) == [("a", 1), ("a", 2), ("b", 1), ("a", 3), ("c", 1)]

    def test_every_racing_writer_finds_a_place_at_the_end(self, store: Store) -> None:
        with ThreadPoolExecutor(4) as pool:
            list(
                pool.map(store.insert_at_ends, ([new_entry("a", 0, b"%d" % n)] for n in range(24)))
            )
        assert places_in(store) == [("a", n) for n in range(1, 25)]
        assert len({entry.state for entry in store.recorder.select_events("a")}) == 24

    def test_a_follower_of_the_log_misses_nothing(self, store: Store) -> None:
        finished, seen = threading.Event(), list[int]()

        def follow() -> None:
            while True:
                last_round = finished.wait(0.001)
                start = seen[-1] + 1 if seen else None
                seen.extend(e.id for e in store.recorder.select_notifications(start, 10_000))
                if last_round:
                    return

        def write(writer: int) -> None:
            for n in range(1, 60, 2):
                store.recorder.insert_events(
                    [new_entry(f"w{writer}", n), new_entry(f"w{writer}", n + 1)]
                )

        with ThreadPoolExecutor(7) as pool:
            follower = pool.submit(follow)
            try:
                list(pool.map(write, range(6)))
            finally:
                finished.set()
            follower.result()
        places = places_in(store)
        assert len(seen) == len(places) == 360
        assert [stream for stream, _ in places[::2]] == [stream for stream, _ in places[1::2]]

    def test_views_are_scanned_in_byte_order(self, store: Store) -> None:
        keys = [b"\x00", b"B", b"a", b"a\x00", b"a\x00\x00", b"a\xff", b"b", b"\xff"]
        assert store.views.write({key: key + b"\x00" for key in reversed(keys)}, None)
        everything, inner, backwards, empty = store.views.scan(
            [
                EVERYTHING,
                KeyRange(b"a\x00", b"b"),
                KeyRange(b"B", b"b", limit=2, descending=True, offset=1),
                KeyRange(b"b", b"a"),
            ]
        )
        assert everything == [(key, key + b"\x00") for key in keys]
        assert [key for key, _ in inner] == keys[3:6]
        assert [key for key, _ in backwards] == [keys[4], keys[3]]
        assert empty == []
        assert store.views.count(b"a", b"b") == 4

    def test_a_view_write_happens_only_if_its_expectation_holds(self, store: Store) -> None:
        views = store.views
        assert views.write({b"at": b"1", b"old": b"x", b"blank": b""}, (b"at", None))
        assert not views.write({b"at": b"9", b"old": None}, (b"at", None))
        assert not views.write({b"new": b"9"}, (b"at", b"2"))
        assert not views.write({b"new": b"9"}, (b"absent", b"2"))
        assert views.write({b"at": b"2", b"old": None, b"absent": None}, (b"at", b"1"))
        assert views.scan([EVERYTHING]) == [[(b"at", b"2"), (b"blank", b"")]]
        views.clear()
        assert views.scan([EVERYTHING]) == [[]]

    def test_racing_view_writes_are_atomic_and_lose_no_update(self, store: Store) -> None:
        store.views.write({b"a": b"0", b"b": b"0"}, None)

        def increment(number: int) -> None:
            while True:
                [(_, a)], [(_, b)] = store.views.scan([KeyRange(b"a", b"b"), KeyRange(b"b", b"c")])
                assert a == b
                more = b"%d" % (int(a) + 1)
                if store.views.write({b"a": more, b"b": more}, (b"a", a)):
                    return

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(increment, range(60)))
        assert store.views.scan([EVERYTHING]) == [[(b"a", b"60"), (b"b", b"60")]]

    def test_the_shelf_is_a_map_of_its_own_that_outlasts_the_views(
        self, store_url: str, store: Store
    ) -> None:
        assert store.shelf.write({b"b": b"\x00kept", b"a": b"old", b"c": b"gone"}, None)
        assert not store.shelf.write({b"b": None}, (b"a", b"other"))
        assert store.shelf.write({b"a": b"new", b"c": None}, (b"a", b"old"))
        assert store.views.scan([EVERYTHING]) == [[]]
        store.views.clear()
        if self.durable:
            store.close()
            store = open_store(store_url)
        with closing(store):
            assert store.shelf.scan([EVERYTHING]) == [[(b"a", b"new"), (b"b", b"\x00kept")]]

    def test_history_is_the_same_cold_and_without_views(self, store_url: str, store: Store) -> None:
        client = EmbeddedClient(Services(store), "ada")
        run = client.start("contract")
        client.record(run, *(completed(f"m{n}", append={"log": [n]}) for n in range(200)))
        client.jump(run, "m150", inject=[edited(set={"odd": ["\x00", 2**200]})])
        expected = {"log": list(range(150)), "odd": ["\x00", 2**200]}
        assert client.state(run) == expected

        store.views.clear()
        if self.durable:
            store.close()
            store = open_store(store_url)
        with EmbeddedClient(Services(store), "ada") as cold:
            assert cold.state(run) == expected
            assert [branch.head_sequence for branch in cold.branches(run)] == [200, 151]
            assert [workflow.id for workflow in cold.workflows()] == [run.id]

    def test_what_is_deleted_is_gone_whether_or_not_it_can_be_erased(self, store: Store) -> None:
        client = EmbeddedClient(services := Services(store), "ada")
        kept, run = client.start("kept"), client.start("private")
        client.record(run, completed("m", set={"private": 1}))
        client.delete_workflow(run)
        with pytest.raises(NotFound):
            client.state(run)

        with nullcontext() if store.eraser else pytest.raises(RuleViolation, match="cannot erase"):
            services.deletion.purge()

        log = store.recorder.select_notifications(None, 10_000)
        assert any(b"private" in entry.state for entry in log) == (store.eraser is None)
        store.views.clear()
        assert [workflow.id for workflow in client.workflows()] == [kept.id]
