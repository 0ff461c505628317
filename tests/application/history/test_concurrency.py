import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from branchline import Conflict, completed, edited
from branchline.bootstrap import Services
from tests.support import fork_server
from tests.support.cli import environment
from tests.support.history import client_of

WRITER = """
import sys, branchline
url, run, name = sys.argv[1:]
with branchline.connect(url, user="ada") as client:
    for n in range(0, 120, 2):
        client.record(run, *(branchline.completed(name, append={name: [m]}) for m in (n, n + 1)))
"""


def test_processes_writing_to_one_branch_lose_and_reorder_nothing(durable_url):
    with client_of(Services(durable_url)) as client:
        run = client.start()
        writers = [
            fork_server.start(
                [sys.executable, "-c", WRITER, durable_url, run.id, name], env=environment()
            )
            for name in "abc"
        ]
        assert [writer.wait(120) for writer in writers] == [0, 0, 0]
        assert client.state(run) == {name: list(range(120)) for name in "abc"}
        events = list(client.events(run))
        assert [event.sequence for event in events] == list(range(1, 361))
        assert [e.module_name for e in events[::2]] == [e.module_name for e in events[1::2]]


def racing(services, attempt, writers=8):
    """Each attempt runs on use cases of its own, as another process's would."""
    clients = [client_of(Services(services.store)) for _ in range(writers)]
    start = threading.Barrier(writers)

    def run(client):
        start.wait()
        try:
            return attempt(client)
        except Conflict:
            return None

    with ThreadPoolExecutor(writers) as pool:
        return list(pool.map(run, clients))


def test_one_writer_wins_an_expected_sequence(services):
    run = client_of(services).start()
    results = racing(services, lambda c: c.record(run, completed("m"), expected_sequence=0))
    assert len(list(filter(None, results))) == 1
    assert client_of(services).branch(run).head_sequence == 1


def test_racing_repeats_of_a_key_all_get_the_one_result(services):
    run = client_of(services).start()
    recorded = racing(
        services, lambda c: c.record(run, completed("m"), expected_sequence=0, idempotency_key="r")
    )
    forks = racing(services, lambda c: c.fork(run, idempotency_key="f"))
    assert len({events[0].id for events in recorded}) == len({fork.id for fork in forks}) == 1
    assert [branch.head_sequence for branch in client_of(services).branches(run)] == [1, 1]


def test_racing_forks_that_move_the_pointer_are_all_kept(services):
    client = client_of(services)
    run = client.start()
    forks = racing(services, lambda c: c.fork(run.current_branch_id, make_current=True))
    branches = [branch.id for branch in client.branches(run)]
    assert sorted(branches[1:]) == sorted(fork.id for fork in forks)
    assert client.workflow(run).current_branch_id == branches[-1]


def test_deleting_the_views_under_readers_and_writers_changes_no_answer(services):
    client = client_of(Services(services.store, cache_bytes=0))
    run = client.start()

    def delete(delay):
        time.sleep(delay)
        services.store.views.clear()

    # Once a round, and at another point of each. By the clock, a slow reader would never finish.
    with ThreadPoolExecutor(1) as pool:
        for n in range(0, 400, 10):
            deleting = pool.submit(delete, n % 70 / 4000)
            client.record(run, *(edited(append={"l": [m]}) for m in range(n, n + 10)))
            assert client.state(run) == {"l": list(range(n + 10))}
            assert len(list(client.events(run, types=["STATE_EDITED"]))) == n + 10
            assert len(list(client.branches(run))) == 1
            deleting.result()
