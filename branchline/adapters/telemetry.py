"""Spans through OpenTelemetry, which is the `traces` extra."""

import os

from opentelemetry import context, trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.resources import Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from branchline.application.spans import Attributes

_W3C = TraceContextTextMapPropagator()
_FLUSH_MILLISECONDS = 3000


class _Span:
    def __init__(self, span: trace.Span) -> None:
        self._span = span

    def make_current(self) -> None:
        context.attach(trace.set_span_in_context(self._span))

    def end(self, attributes: Attributes, failure: str | None) -> None:
        self._span.set_attributes(attributes)
        if failure is not None:
            self._span.set_attribute("error.type", failure)
            self._span.set_status(trace.StatusCode.ERROR)
        self._span.end()


class OpenTelemetry:
    """Uses the provider that the user's code has set up, or else makes one that speaks OTLP."""

    def __init__(self) -> None:
        if isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
            name = os.environ.get("OTEL_SERVICE_NAME") or "branchline"
            provider = TracerProvider(resource=Resource.create({"service.name": name}))
            provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
            trace.set_tracer_provider(provider)
        self._tracer = trace.get_tracer("branchline")

    def current(self) -> str | None:
        carrier: dict[str, str] = {}
        _W3C.inject(carrier)
        return carrier.get("traceparent")

    def request(self, name: str, parent: str | None) -> _Span:
        return self._start(name, parent, trace.SpanKind.SERVER)

    def call(self, name: str, parent: str | None) -> _Span:
        return self._start(name, parent, trace.SpanKind.CONSUMER)

    def flush(self) -> None:
        if isinstance(provider := trace.get_tracer_provider(), TracerProvider):
            provider.force_flush(_FLUSH_MILLISECONDS)

    def _start(self, name: str, parent: str | None, kind: trace.SpanKind) -> _Span:
        within = _W3C.extract({"traceparent": parent} if parent else {})
        return _Span(self._tracer.start_span(name, within, kind))
