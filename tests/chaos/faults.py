"""Two servers, two workers and a Postgres, and the things that are done to them."""

import random
import signal
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import psycopg

from tests.chaos import checker
from tests.chaos.traffic import Traffic
from tests.support.cli import COMMAND
from tests.support.postgres import Cluster
from tests.support.server import Server
from tests.support.worker import Worker

_LEASE = {"heartbeat_seconds": 0.25, "offline_seconds": 1.5}
_APP = "tests.support.workflows:app"


class Deployment:
    def __init__(self, stack, chance, command):
        self._chance = chance
        self._cluster = stack.enter_context(Cluster())
        self.url = url = self._cluster.create_database()
        self.servers = [stack.enter_context(Server(url, worker=False, app="")) for _ in range(2)]
        self.workers = [
            stack.enter_context(Worker(url, command=command, app=_APP, **_LEASE)) for _ in "ab"
        ]

    def kill_a_server(self):
        self._chance.choice(self.servers).restart(kill=True)

    def kill_a_worker(self):
        worker = self._chance.choice(self.workers)
        worker.stop(kill=True)
        worker.start()

    def stop_a_worker_past_its_lease(self):
        process = self._chance.choice(self.workers).process
        process.send_signal(signal.SIGSTOP)
        time.sleep(_LEASE["offline_seconds"] + 1)
        process.send_signal(signal.SIGCONT)

    def drop_the_connections(self):
        with psycopg.connect(self.url, autocommit=True) as connection:
            connection.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
                "WHERE application_name = 'branchline'"
            )

    def crash_postgres(self):
        self._cluster.stop("immediate")
        self._cluster.start()

    FAULTS = (
        kill_a_server,
        kill_a_worker,
        stop_a_worker_past_its_lease,
        drop_the_connections,
        crash_postgres,
    )


def run(faults, seed, *, worker_command=COMMAND, patience=120, report=lambda _: None):
    """Return the problems found, and counts. The seed fixes the faults, but not their timing."""
    chance, counts = random.Random(seed), Counter()
    with ExitStack() as stack:
        log = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "calls"
        deployment = Deployment(stack, chance, worker_command)
        traffic = Traffic(deployment.servers, seed, log)
        stack.callback(traffic.stop_listening)
        stack.callback(traffic.stop_writing)
        time.sleep(2)
        pending = []
        for number in range(1, faults + 1):
            pending = pending or chance.sample(Deployment.FAULTS, len(Deployment.FAULTS))
            fault = pending.pop()
            report(f"{number}: {fault.__name__}")
            fault(deployment)
            counts[fault.__name__] += 1
            time.sleep(0.3 + chance.random())
        traffic.stop_writing()
        problems = list(checker.problems(deployment.url, traffic, patience))
        for process in (*deployment.servers, *deployment.workers):
            problems += [line for line in process.log.splitlines() if '"level": "error"' in line]
        calls = log.read_text().splitlines()
    counts["events acknowledged"] = len(traffic.acknowledged)
    counts["branches"] = len(traffic.branches)
    counts["workflows deleted"] = len(traffic.deleted)
    counts["runs of a function"] = traffic.function_runs
    counts["calls"], counts["calls made again"] = len(set(calls)), len(calls) - len(set(calls))
    return problems, counts
