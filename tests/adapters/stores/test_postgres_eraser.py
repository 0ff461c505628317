"""The upkeep that follows an erasure on Postgres."""

from contextlib import closing

import psycopg
import pytest
from eventsourcing.persistence import StoredEvent

from branchline.stores import Slice, open_store

INDEXES = """
    SELECT sum(pg_relation_size(indexrelid)), count(*) FROM pg_index
    WHERE indrelid = 'branchline_log'::regclass
"""


@pytest.fixture
def thinned(new_store):
    """A store with one entry in a hundred left, after a vacuum, and a connection to it."""
    url, streams = new_store("postgres"), [f"br_{number:036}" for number in range(100)]
    with closing(open_store(url)) as store, psycopg.connect(url, autocommit=True) as connection:
        store.insert_all(StoredEvent(one, n, "t", b"") for one in streams for n in range(1, 101))
        store.eraser.erase([Slice(one, 1, 99) for one in streams])
        connection.execute("VACUUM")
        yield store, connection


def test_indexes_that_are_mostly_empty_are_rebuilt(thinned):
    store, connection = thinned
    before, _ = connection.execute(INDEXES).fetchone()
    store.eraser.scrub()
    assert connection.execute(INDEXES).fetchone()[0] < before / 10


def test_a_rebuild_that_was_cut_short_is_cleared_away(thinned):
    store, connection = thinned
    with psycopg.connect(connection.info.dsn) as writer:
        writer.execute("LOCK branchline_log IN ROW EXCLUSIVE MODE")
        connection.execute("SET lock_timeout = '10ms'")
        with pytest.raises(psycopg.errors.LockNotAvailable):
            connection.execute("REINDEX TABLE CONCURRENTLY branchline_log")
    assert connection.execute(INDEXES).fetchone()[1] == 4
    store.eraser.scrub()
    assert connection.execute(INDEXES).fetchone()[1] == 2
