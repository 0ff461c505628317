"""Scrubbing a SQLite file writes to it behind SQLite's back, so it is tried beside others."""

import random
import sqlite3
import time
from contextlib import closing
from functools import partial

import pytest
from eventsourcing.persistence import StoredEvent

from branchline.adapters.stores.sqlite import eraser
from branchline.adapters.stores.sqlite.page_gaps import PageGaps
from branchline.domain.errors import Unavailable
from branchline.stores import KeyRange, Slice, open_store
from tests.support.canaries import holding
from tests.support.stores import fork, succeeded

ROUNDS = 12


def state(stream, version):
    chance = random.Random(f"{stream} {version}")
    return f"{stream}!".encode() * chance.choice([1, 5, 20, 40, 900])


def add(store, streams, versions):
    store.recorder.insert_events(
        [StoredEvent(s, n, "test/1", state(s, n)) for n in versions for s in streams]
    )


def is_whole(store, stream):
    found = store.recorder.select_events(stream)
    return [one.state for one in found] == [state(stream, n + 1) for n in range(len(found))]


def test_other_processes_read_and_write_throughout_and_the_file_stays_sound(
    new_store, tmp_path, monkeypatch
):
    url, done, zeroed = new_store("sqlite"), tmp_path / "done", []
    zero = PageGaps.zero
    monkeypatch.setattr(PageGaps, "zero", lambda *given: (zeroed.append(1), zero(*given)))

    def write(stream):
        with closing(open_store(url)) as store:
            chance, version = random.Random(stream), 0
            while not done.exists():
                add(store, [stream], [version := version + 1])
                rows = {chance.randbytes(1): chance.randbytes(chance.randrange(300))}
                store.views.write(rows | {chance.randbytes(1): None}, None)
                assert store.read_last([stream])[0].state == state(stream, version)
                store.views.scan([KeyRange(b"", b"\xff")])
                time.sleep(0.005)  # SQLite's lock is not fair, and would never be free
            assert len(store.recorder.select_events(stream)) == version

    def read():
        with closing(open_store(url)) as store:
            while not done.exists():
                assert is_whole(store, "kept")
                time.sleep(0.001)

    with closing(open_store(url)) as store:
        doomed = [f"canary{n}x" for n in range(ROUNDS)]
        add(store, [*doomed, "kept"], range(1, 60))
        others = [fork(partial(write, "one")), fork(partial(write, "two")), fork(read)]
        try:
            for stream in doomed:
                store.eraser.erase([Slice(stream, 1, 60)])
                store.eraser.scrub()
                assert holding(store, url, stream) == []
        finally:
            done.touch()
            assert succeeded(*others)
        assert zeroed
        assert all(store.read_last(["one", "two"]))
        assert all(is_whole(store, stream) for stream in ("kept", "one", "two"))
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as file:
        assert file.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_reader_that_keeps_the_wal_in_use_is_reported(new_store, monkeypatch):
    url = new_store("sqlite")
    with (
        closing(open_store(url)) as store,
        closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as reader,
    ):
        add(store, ["canary", "kept"], [1])
        reader.execute("BEGIN").execute("SELECT * FROM branchline_log").fetchall()
        store.eraser.erase([Slice("canary", 1, 1)])
        monkeypatch.setattr(eraser, "_PATIENCE_SECONDS", 0.1)
        with pytest.raises(Unavailable, match="still in"):
            store.eraser.scrub()
        monkeypatch.undo()
        reader.rollback()
        store.eraser.scrub()
        assert holding(store, url, "canary") == []
