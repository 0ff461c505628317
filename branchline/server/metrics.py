"""Prometheus metrics. Every label comes from a fixed set, or from the operator's flags."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress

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

from branchline.application.catalog.webhooks import WEBHOOK_QUEUE
from branchline.application.conversations.queries import ConversationView
from branchline.application.memory.triggers import MEMORY_QUEUE
from branchline.application.monitoring.metric_values import RECENT_SECONDS, MetricValues
from branchline.application.storage.board import DEFAULT_QUEUE, WorkerStatus, pool_of
from branchline.bootstrap import Services
from branchline.domain.catalog.entries import ServiceType
from branchline.domain.errors import Unavailable
from branchline.domain.history.branch import BranchOpened, EventRecorded, TrialOpened
from branchline.domain.history.workflow import WorkflowStarted
from branchline.domain.metrics import Dimensions, Metric

_OWN_QUEUES = (DEFAULT_QUEUE, WEBHOOK_QUEUE, MEMORY_QUEUE, *map(str.lower, ServiceType))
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
        self._committed[TrialOpened] = self._committed[BranchOpened]
        subscribers = Gauge("branchline_subscriptions", "Open subscriptions.", registry=registry)
        subscribers.set_function(lambda: services.history.feed.subscribers)
        if workforce := services.execution.workers.workforce:
            registry.register(_WorkforceCollector(workforce))
        registry.register(_RecentCollector(services.metric_values))
        registry.register(_BacklogCollector(services.conversations.view))
        self._values = services.metric_values
        services.journal.after_commit.append(self._count_commit)

    def measure_request(self, user_id: str, seconds: float) -> None:
        values = {Metric.REQUEST_DURATION: round(seconds * 1e3, 3)}
        self._values.record("api", values, Dimensions(user_id, user_id), prompt=False)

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


class _WorkforceCollector(Collector):
    """On Postgres, the whole store's figures, the same from every server. None during an outage."""

    def __init__(self, workforce: WorkerStatus) -> None:
        self._workforce = workforce

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            online = [worker for worker in self._workforce.workers() if worker.is_online]
            depths = self._workforce.depths()
        except Unavailable:
            return
        yield GaugeMetricFamily("branchline_workers", "Workers online.", len(online))
        calls = sum(len(worker.calls) for worker in online)
        yield GaugeMetricFamily("branchline_worker_calls", "Calls under way.", calls)
        jobs = GaugeMetricFamily("branchline_queue_jobs", "Queued work.", labels=["queue", "state"])
        named = {*_OWN_QUEUES, *(name for one in online for name in one.profile.queues or ())}
        counts: defaultdict[tuple[str, str], int] = defaultdict(int)
        for depth in depths:
            label = next(filter(named.__contains__, (depth.name, pool_of(depth.name))), "other")
            counts[label, "waiting"] += depth.waiting
            counts[label, "running"] += depth.running
        for labels, count in counts.items():
            jobs.add_metric(labels, count)
        yield jobs


class _BacklogCollector(Collector):
    def __init__(self, view: ConversationView) -> None:
        self._view = view

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with suppress(Unavailable):
            backlog = self._view.backlog(None)
            yield GaugeMetricFamily("branchline_episode_backlog", "Episodes to be filed.", backlog)


class _RecentCollector(Collector):
    def __init__(self, values: MetricValues) -> None:
        self._values = values

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            recent = self._values.recent()
        except Unavailable:
            return
        meaning = f"The whole store's metric values of the last {RECENT_SECONDS} seconds."
        family = GaugeMetricFamily(
            "branchline_recent", meaning, labels=["metric", "source", "stat"]
        )
        for (metric, source), aggregate in recent.items():
            for stat, value in aggregate._asdict().items():
                family.add_metric(
                    [metric.lower(), source, "count" if stat == "size" else stat], value
                )
        yield family
