"""Postgres shared by several processes, directly and through PgBouncer."""

import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from eventsourcing.persistence import StoredEvent

from branchline import connect
from branchline.stores import open_store
from tests.support.cli import branchline
from tests.support.engine import module, x
from tests.support.postgres import PGBOUNCER
from tests.support.server import Server, completed, eventually

EVENTS = "subscription($id: ID!) { events(branchId: $id) { sequence } }"


def drop_listeners(url):
    with psycopg.connect(url, autocommit=True) as connection:
        return connection.execute(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
            "WHERE datname = current_database() AND query LIKE 'LISTEN%'"
        ).fetchall()


def test_a_store_hears_of_anothers_commits_and_listens_again_after_a_break(postgres):
    url, heard = postgres.create_database(), queue.SimpleQueue()
    with closing(open_store(url)) as store, closing(open_store(url)) as other:
        store.listen(lambda: heard.put("stirred"))
        for version in (1, 2):
            assert heard.get(timeout=30) == "stirred", "as it begins, for what it has missed"
            other.recorder.insert_events([StoredEvent("s", version, "topic", b"{}")])
            assert heard.get(timeout=30) == "stirred"
            assert len(drop_listeners(url)) == 1


def test_a_subscriber_sees_no_gap_when_the_listening_connection_drops(postgres):
    url = postgres.create_database()
    with Server(url) as reading, Server(url) as writing:
        writer = writing.user()
        _, root = writer.start()
        with reading.user(writer.name).socket() as socket:
            socket.subscribe(EVENTS, id=root)
            for _ in range(2):
                eventually(lambda: drop_listeners(url))
                writer.record(root, completed("a"), completed("b"))

            assert [socket.next()["sequence"] for _ in range(4)] == [1, 2, 3, 4]


@pytest.mark.skipif(PGBOUNCER is None, reason="needs pgbouncer")
def test_everything_works_through_pgbouncer_in_transaction_mode(postgres, tmp_path):
    typed = {"type": "object", "properties": {"n": {"type": "integer"}}}
    inner = module("square", value={"n": x("item * item")})
    fan_out = {"name": "each", "forEach": [1, 2, 3], "modules": [inner], "outputSchema": typed}
    with postgres.pooled(postgres.create_database()) as pooled:
        url = f"{pooled}?pgbouncer=true"
        with Server(url) as server, connect(server.url, token=server.token()) as client:
            definition = client.save_definition({"name": "d", "modules": [fan_out]})

            def run_and_jump(_):
                run = client.start(definition=definition)
                return client.wait(run).status, client.wait(client.jump(run, "each")).status

            with ThreadPoolExecutor(6) as pool:
                assert set(pool.map(run_and_jump, range(12))) == {("COMPLETED", "COMPLETED")}
            assert "ERROR" not in server.log.upper().replace('"ERRORS"', "")

        (tmp_path / "log.jsonl").write_text('{"event_type": "step.started", "step_id": "s"}\n')
        branchline("import", tmp_path / "log.jsonl", "--user", "ada", store=url)
        branchline("rebuild", store=url)
        assert "No problems in 13 workflows, 25 branches" in branchline("verify", store=url).stdout
