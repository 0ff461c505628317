"""Spans of real processes, as an OTLP collector receives them."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from tests.support.engine import module
from tests.support.server import Server, eventually
from tests.support.worker import Worker

TRACE, CLIENT_SPAN = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"


@pytest.fixture
def collected(monkeypatch):
    spans = []

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans:
                spans.extend(span for scope in resource.scope_spans for span in scope.spans)
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Collector) as collector:
        threading.Thread(target=collector.serve_forever, args=[0.05]).start()
        address = f"http://127.0.0.1:{collector.server_port}"
        monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", address)
        yield spans
        collector.shutdown()


def test_one_trace_runs_from_the_request_to_a_workers_handler(collected, new_store):
    url = new_store("postgres")
    with Server(url, worker=False, traces=True) as server, Worker(url, traces=True) as worker:
        user = server.user()
        modules = [module("inner", "spanned"), module("last", value="fail")]
        saved = user.mutate("saveDefinition", document={"name": "traced", "modules": modules})
        headers = {"traceparent": f"00-{TRACE}-{CLIENT_SPAN}-01"}
        run = user.mutate("startWorkflow", headers=headers, definitionId=saved["id"])
        eventually(lambda: user.workflow(run["id"], "status")["status"] == "ERROR")
        worker.stop()

    spans = {span.name: span for span in collected if span.trace_id.hex() == TRACE}
    parents = {name: span.parent_span_id for name, span in spans.items()}
    assert parents == {
        "POST /graphql": bytes.fromhex(CLIENT_SPAN),
        "call spanned": spans["POST /graphql"].span_id,
        "the handler's own": spans["call spanned"].span_id,
        "call echo": spans["POST /graphql"].span_id,
    }
    failed = {one.key: one.value.string_value for one in spans["call echo"].attributes}
    assert (failed["branchline.module"], failed["error.type"]) == ("last", "PermanentError")
    assert "told to fail" not in str(collected)
