import json
import os
import signal
import socket as sockets
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager

import psycopg
import pytest
from websockets.exceptions import ConnectionClosed

from tests.support.cli import branchline
from tests.support.postgres import Cluster
from tests.support.server import SECRET, Server, completed, eventually, mutation

COUNT = "{ workflows { totalCount } }"


@contextmanager
def stopped(cluster):
    cluster.stop("immediate")
    yield
    cluster.start()


@contextmanager
def frozen(cluster):
    pids = cluster.pids()
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("outage", [stopped, frozen])
def test_the_server_says_when_postgres_is_down_and_recovers_unaided(outage):
    def status(path):
        return server.http.get(server.url + path).status_code

    with Cluster() as cluster, Server(cluster.create_database()) as server:
        user = server.user()
        _, root = user.start()
        user.record(root, completed("before"))
        write = {"branchId": root, "events": [completed("during")], "idempotencyKey": "k"}
        with user.socket() as socket:
            socket.subscribe(f'subscription {{ events(branchId: "{root}") {{ moduleName }} }}')
            assert socket.next() == {"moduleName": "before"}

            with outage(cluster), ThreadPoolExecutor(81) as pool:
                ready = pool.submit(status, "/health/ready")
                calls = [pool.submit(user.post, COUNT) for _ in range(40)]
                calls += [
                    pool.submit(user.post, mutation("recordEvents"), input=write) for _ in calls
                ]
                for call in calls:
                    extensions = call.result().json()["errors"][0]["extensions"]
                    assert extensions["code"] == "UNAVAILABLE"
                    assert extensions["details"]["retryable"]
                    assert extensions["details"]["retryAfter"] > 0
                assert (ready.result(), status("/health/live")) == (503, 200)

            eventually(lambda: status("/health/ready") == 200 and user.post(COUNT).json()["data"])
            assert user.mutate("recordEvents", "sequence", **write) == [{"sequence": 2}]
            assert socket.next() == {"moduleName": "during"}


def test_a_restart_of_postgres_between_requests_goes_unnoticed():
    with Cluster() as cluster, Server(cluster.create_database()) as server:
        user = server.user()
        with ThreadPoolExecutor(8) as pool:
            roots = [root for _, root in pool.map(lambda _: user.start(), range(16))]
        cluster.stop()
        cluster.start()
        eventually(lambda: server.http.get(f"{server.url}/health/ready").is_success)
        assert [user.record(root, completed("m"))[0]["sequence"] for root in roots] == [1] * 16


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_shutdown_finishes_requests_closes_sockets_and_exits_with_zero(tmp_path, stop):
    with Server(f"sqlite:///{tmp_path}/store.db") as server:
        user = server.user()
        _, root = user.start()
        body = json.dumps({"query": mutation("fork"), "variables": {"input": {"branchId": root}}})
        head = (
            f"POST /graphql HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {user.token}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
            "Expect: 100-continue\r\n\r\n"
        )
        address = ("127.0.0.1", int(server.settings["port"]))
        with user.socket() as socket, sockets.create_connection(address, 30) as unfinished:
            socket.subscribe(f'subscription {{ events(branchId: "{root}") {{ id }} }}')
            unfinished.sendall(head.encode())
            assert b"100 Continue" in unfinished.recv(1000)
            server.process.send_signal(stop)
            with pytest.raises(ConnectionClosed, match="1012"):
                socket.message()
            unfinished.sendall(body.encode())
            assert b'{"data":{"fork"' in b"".join(iter(lambda: unfinished.recv(9999), b""))
        assert server.process.wait(30) == 0
        assert {json.loads(line)["level"] for line in server.log.splitlines()} == {"info"}
    assert [file.name for file in tmp_path.iterdir()] == ["store.db"]


def test_a_server_that_cannot_start_says_why(server):
    def failure(*arguments, **settings):
        done = branchline("serve", *arguments, check=False, store="memory://", **settings)
        assert done.returncode == 1
        return done.stderr

    assert "in use" in failure("--port", server.settings["port"], jwt_secret=SECRET)
    assert "BRANCHLINE_MAX_REPLY_NODES" in failure(max_reply_nodes="many")
    assert "BRANCHLINE_JWT_ISSUER" in failure(jwks_url="http://127.0.0.1/keys")
    with sockets.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"postgresql://u:hunter2@127.0.0.1:{unused.getsockname()[1]}/db"
        message = failure("--store", url, jwt_secret=SECRET)
    assert "Cannot connect to Postgres" in message
    assert "hunter2" not in message


def test_an_exhausted_pool_is_a_retryable_unavailable(new_store):
    url = new_store("postgres")
    with Server(f"{url}?pool_size=1&reply_timeout=60", worker=False) as server:
        user = server.user()
        with psycopg.connect(url) as other, ThreadPoolExecutor(2) as pool:
            other.execute("LOCK branchline_log")
            asked = [pool.submit(user.post, COUNT) for _ in range(2)]
            extensions = next(as_completed(asked)).result().json()["errors"][0]["extensions"]
            other.rollback()
        assert (extensions["code"], extensions["details"]["retryable"]) == ("UNAVAILABLE", True)
        eventually(lambda: "errors" not in user.post(COUNT).json())
