"""Prometheus metrics. Every label but a queue's name comes from a fixed set."""

import asyncio
from collections.abc import Iterator, Sequence

from eventsourcing.persistence import Recording
from graphql import GraphQLError
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.requests import Request
from starlette.responses import Response

from branchline.application.execution.board import Board
from branchline.bootstrap import Services
from branchline.domain.errors import Unavailable
from branchline.domain.history.branch import BranchOpened, EventRecorded
from branchline.domain.history.workflow import WorkflowStarted

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Metrics:
    def __init__(self, services: Services) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"branchline_{name}", meaning, labels, registry=registry)

        self.requests = counter("http_requests", "HTTP requests answered.", "route", "status")
        self.durations = Histogram(
            "branchline_http_request_duration_seconds",
            "Time to the start of the reply.",
            ["route"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.operations = counter("graphql_operations", "GraphQL operations started.", "type")
        self._errors = counter("graphql_errors", "Errors sent to GraphQL clients.", "code")
        self._committed: dict[type, Counter] = {
            WorkflowStarted: counter("workflows_started", "Workflows started by this process."),
            BranchOpened: counter("branches_opened", "Branches made by this process."),
            EventRecorded: counter("events_recorded", "Events recorded by this process."),
        }
        subscribers = Gauge("branchline_subscriptions", "Open subscriptions.", registry=registry)
        subscribers.set_function(lambda: services.history.feed.subscribers)
        if services.store.board:
            registry.register(_BoardCollector(services.store.board))
        services.journal.after_commit.append(self._count_commit)

    def count_errors(self, errors: Sequence[GraphQLError] | None) -> None:
        for error in errors or ():
            self._errors.labels((error.extensions or {})["code"]).inc()

    async def endpoint(self, _: Request) -> Response:
        text = await asyncio.to_thread(generate_latest, self._registry)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def _count_commit(self, recordings: list[Recording[str]]) -> None:
        for recording in recordings:
            if counter := self._committed.get(type(recording.domain_event)):
                counter.inc()


class _BoardCollector(Collector):
    """The whole store's figures, so every server reports the same. None during an outage."""

    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            online = [worker for worker in self._board.workers() if worker.is_online]
            depths = self._board.depths()
        except Unavailable:
            return
        yield GaugeMetricFamily("branchline_workers", "Workers online.", len(online))
        calls = sum(len(worker.calls) for worker in online)
        yield GaugeMetricFamily("branchline_worker_calls", "Calls under way.", calls)
        jobs = GaugeMetricFamily("branchline_queue_jobs", "Queued work.", labels=["queue", "state"])
        for depth in depths:
            jobs.add_metric([depth.name, "waiting"], depth.waiting)
            jobs.add_metric([depth.name, "running"], depth.running)
        yield jobs
