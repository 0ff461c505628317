import random
import socket as sockets
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed

import branchline
from tests.support.server import Server, completed, eventually, open_socket

EVENTS = """subscription($id: ID!, $after: Int) {
  events(branchId: $id, afterSequence: $after) { sequence moduleName }
}"""
CHANGES = """subscription($id: ID!) {
  workflowChanged(id: $id, initial: true) { status currentBranch { id } branches { totalCount } }
}"""


def test_events_come_from_the_lineage_and_then_live_with_no_gap(store_url):
    with Server(store_url) as server, ThreadPoolExecutor(3) as pool:
        user = server.user()
        _, root = user.start()
        user.record(root, *[completed("kept")] * 70, completed("cut"))
        fork = user.mutate("fork", branchId=root, atSequence=70)["id"]
        writes = [
            pool.submit(user.record, branch, completed(name))
            for _ in range(40)
            for branch, name in ((fork, "live"), (root, "elsewhere"))
        ]
        with user.socket() as socket:
            socket.subscribe(EVENTS, id=fork, after=5)
            seen = [socket.next() for _ in range(105)]
            assert all(write.result() for write in writes)
            user.record(fork, completed("last"))
            seen.append(socket.next())
    assert [event["sequence"] for event in seen] == list(range(6, 112))
    assert [event["moduleName"] for event in seen] == ["kept"] * 65 + ["live"] * 40 + ["last"]


def test_writes_of_another_process_reach_subscribers_and_lists(durable_url):
    with Server(durable_url) as server, branchline.connect(durable_url, user="ada") as elsewhere:
        user, run = server.user("ada"), elsewhere.start()
        with user.socket() as socket:
            socket.subscribe(EVENTS, id=run.current_branch_id)
            for n in (1, 2):
                elsewhere.record(run, branchline.completed("m"))
                assert socket.next()["sequence"] == n
        elsewhere.record(run, branchline.NewEvent("WORKFLOW_COMPLETED"))
        done = user.ask("{ workflows(status: COMPLETED) { nodes { id } } }")
        assert done == {"workflows": {"nodes": [{"id": run.id}]}}


def test_a_workflow_is_sent_afresh_after_each_kind_of_change(user):
    def state():
        workflow = socket.next()
        current = workflow["currentBranch"]["id"]
        return workflow["status"], current, workflow["branches"]["totalCount"]

    workflow_id, root = user.start()
    with user.socket() as socket:
        socket.subscribe(CHANGES, id=workflow_id)
        assert state() == ("PROCESSING", root, 1)
        user.start()
        fork = user.mutate("fork", branchId=root)["id"]
        assert state() == ("PROCESSING", root, 2)
        user.record(root, {"type": "WORKFLOW_FAILED"})
        assert state() == ("ERROR", root, 2)
        user.mutate("switchBranch", branchId=fork)
        assert state() == ("PROCESSING", fork, 2)


def test_a_bad_subscription_fails_alone(user):
    _, root = user.start()
    user.record(root, completed("m"))
    with user.socket() as socket:
        for query, variables, expected in [
            (EVENTS, {"id": root, "after": 2}, ("BAD_INPUT", "afterSequence")),
            (EVENTS, {"id": "x"}, ("BAD_INPUT", "branchId")),
            (EVENTS, {}, ("BAD_INPUT", "id")),
            ("subscription {", {}, ("BAD_INPUT", None)),
            (5, {}, ("BAD_INPUT", "query")),
            ("{ " + "a " * 1001 + "}", {}, ("LIMIT_EXCEEDED", "query")),
        ]:
            socket.subscribe(query, **variables)
            assert socket.refusal() == expected
        socket.subscribe(EVENTS, id=root)
        assert socket.next()["sequence"] == 1


@pytest.mark.parametrize(
    "message",
    ["nonsense", "[]", '{"type": ["x"]}', '{"type": "connection_init", "payload": 1}', "[" * 9999],
    ids=lambda message: message[:20],
)
def test_a_malformed_message_closes_its_socket(server, message):
    with open_socket(server) as socket:
        socket.send(message)
        with pytest.raises(ConnectionClosed, match="4400"):
            socket.recv(30)


def test_a_subscriber_that_stops_reading_holds_no_backlog_and_misses_nothing(new_store):
    def resident_megabytes():
        metrics = server.http.get(f"{server.url}/metrics").text
        return float(metrics.partition("\nprocess_resident_memory_bytes ")[2].split()[0]) / 1e6

    if not Path("/proc/self/stat").exists():
        pytest.skip("a process's memory is reported on Linux only")
    url, text = new_store("sqlite"), random.Random(1).randbytes(25_000).hex()
    with Server(url) as server, branchline.connect(url, user="ada") as writer:
        run, other = writer.start(), writer.start()
        user = server.user("ada")
        plain = sockets.create_connection(("127.0.0.1", int(server.settings["port"])))
        with user.socket(sock=plain, max_queue=1, compression=None) as slow, user.socket() as quick:
            slow.subscribe(EVENTS.replace("moduleName", "data"), id=run.current_branch_id)
            quick.subscribe(EVENTS, id=other.current_branch_id)
            before = eventually(resident_megabytes)
            for n in range(1, 31):
                writer.record(run, *[branchline.completed("m", text)] * 100)
                writer.record(other, branchline.completed("m"))
                assert quick.next()["sequence"] == n
            assert resident_megabytes() - before < 40  # of 150 MB written
            assert [slow.next()["sequence"] for _ in range(3000)] == list(range(1, 3001))


def test_many_subscriptions_of_one_socket_all_get_their_turn(user):
    _, root = user.start()
    user.record(root, *[completed("m")] * 40)
    with user.socket() as socket:
        seen = {socket.subscribe(EVENTS, id=root): [] for _ in range(12)}
        for _ in range(12 * 40):
            message = socket.message()
            seen[message["id"]].append(message["payload"]["data"]["events"]["sequence"])
    assert list(seen.values()) == [list(range(1, 41))] * 12


def test_a_subscriber_that_stops_reading_does_not_hold_up_a_stop():
    with Server(shutdown_seconds=600) as server:
        user = server.user()
        _, root = user.start()
        user.record(root, completed("m", text="x" * 20_000_000))
        plain = sockets.create_connection(("127.0.0.1", int(server.settings["port"])))
        options = {"max_queue": 0, "max_size": None, "compression": None, "close_timeout": 0}
        with user.socket(sock=plain, **options) as stalled:
            for _ in range(4):
                stalled.subscribe(EVENTS.replace("moduleName", "data"), id=root)
            stalled.next()
            assert server.stop() == 0
        assert '"error"' not in server.log.lower()
