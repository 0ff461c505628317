"""What passes through the proxy, and how it takes a peer that fails."""

import gzip
import json
import socket
import threading
from contextlib import contextmanager

import httpx2
import pytest
from websockets.sync.client import connect
from websockets.sync.server import serve

from branchline.domain.errors import BadInput, Unavailable
from branchline.integrations.recording.upstreams import joined, upstreams, without_proxy_for
from tests.support.certificates import self_signed
from tests.support.models import CHAT, openai_reply
from tests.support.proxy import Listener, Proxy
from tests.support.recording import KEY, numbering_provider, session
from tests.support.remote import Reply
from tests.support.server import eventually

STREAM = openai_reply("Hello there", stream=True).body
FIRST = STREAM[: STREAM.index(b"\n\n") + 2]
ASKED = {"model": "m", "messages": [], "stream": True}


@contextmanager
def by_hand(answer):
    """A provider that gives `answer` the socket of each request."""

    def serve(connection):
        with connection.makefile("rb") as lines:
            head = b"".join(iter(lines.readline, b"\r\n")).lower()
            lines.read(int(head.partition(b"content-length:")[2].split()[0]))
        answer(connection)

    with Listener(serve) as listener:
        yield f"http://127.0.0.1:{listener.port}"


def begin(connection):
    connection.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
    send(connection, FIRST)


def send(connection, data):
    connection.sendall(b"%x\r\n%b\r\n" % (len(data), data))


def test_a_stream_passes_as_it_comes_and_counts_though_its_body_never_ends(client):
    has_first = threading.Event()

    def answer(connection):
        begin(connection)
        assert has_first.wait(30)
        send(connection, STREAM.removeprefix(FIRST))
        connection.recv(1)

    with (
        by_hand(answer) as url,
        session(client, url) as one,
        one.http.stream("POST", one.url(), json=ASKED) as response,
    ):
        for line in response.iter_lines():
            has_first.set()
            if "[DONE]" in line:
                break
    [call] = client.calls(one.branch)
    assert call.output["choices"][0]["message"]["content"] == "Hello there"


def test_a_broken_stream_breaks_for_the_command_too(client):
    with (
        by_hand(begin) as url,
        session(client, url) as one,
        pytest.raises(httpx2.RemoteProtocolError),
    ):
        one.http.post(one.url(), json=ASKED)
    assert [call.error["type"] for call in client.calls(one.branch)] == ["CutOff"]


def test_a_command_that_leaves_a_stream_stops_paying_for_it(client):
    is_closed = threading.Event()

    def answer(connection):
        begin(connection)
        connection.recv(1)
        is_closed.set()

    with by_hand(answer) as url, session(client, url) as one:
        with one.http.stream("POST", one.url(), json=ASKED) as response:
            next(response.iter_lines())
        assert is_closed.wait(30)
    assert [call.error["type"] for call in client.calls(one.branch)] == ["CutOff"]


def test_a_request_that_the_command_gave_up_on_is_aborted(client):
    with (
        by_hand(lambda connection: connection.recv(1)) as url,
        session(client, url) as one,
        pytest.raises(httpx2.ReadTimeout),
    ):
        one.http.post(one.url(), json=ASKED, timeout=httpx2.Timeout(30, read=0.2))
    assert [call.status for call in client.calls(one.branch)] == ["ABORTED"]


def test_a_provider_that_is_away_is_a_failure_to_retry(client):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with session(client, f"http://127.0.0.1:{deaf.getsockname()[1]}") as one:
            response = one.post("a")
    assert (response.status_code, response.headers["x-should-retry"]) == (502, "true")
    assert "cannot be reached" in one.said[0]
    assert [call.error["type"] for call in client.calls(one.branch)] == ["Unreachable"]


def test_compressed_and_redirected_replies_are_recorded(client, model):
    packed = Reply(gzip.compress(STREAM), headers={"Content-Encoding": "gzip", "X-Request-Id": "7"})
    model.queue(CHAT, Reply(status=307, headers={"Location": "/moved"}))
    model.queue("/moved", packed)
    with session(client, model.url) as one:
        response = one.post("a", stream=True)
    assert (response.content, response.headers["x-request-id"]) == (STREAM, "7")
    assert [call.usage.output_tokens for call in client.calls(one.branch)] == [4]


def test_other_endpoints_pass_untouched_and_unrecorded(client, model):
    base = {"OPENAI_BASE_URL": f"{model.url}/v1/?team=a"}
    with session(client, model.url, variables=base) as one:
        echo = one.http.put(one.url("/files/a%2Fb?limit=2"), json=[1]).json()
    assert (echo["method"], echo["body"]) == ("PUT", [1])
    assert echo["path"] == "/v1/files/a%2Fb?team=a&limit=2"
    assert echo["headers"]["authorization"] == f"Bearer {KEY}"
    assert (list(client.calls(one.branch)), one.recorder.counts.passed) == ([], 1)


def test_a_websocket_passes_through(client):
    def echo(peer):
        peer.send(f"{peer.request.path} {peer.request.headers['authorization']} {peer.recv()}")

    with serve(echo, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with session(client, f"http://127.0.0.1:{server.socket.getsockname()[1]}") as one:
            url = one.url("/realtime").replace("http", "ws")
            with connect(url, additional_headers={"Authorization": "k"}, proxy=None) as peer:
                peer.send("hi")
                assert list(peer) == ["/v1/realtime k hi"]


def test_only_the_command_is_served(client, model):
    with session(client, model.url) as one:
        url = httpx2.URL(one.url())
        secret = url.path.split("/")[1]
        for path in ("/", CHAT, url.path.replace(secret, "0" * 32), f"/{secret}/other{CHAT}"):
            assert one.http.post(url.copy_with(path=path), json=ASKED).status_code == 403
    assert (url.host, model.seen) == ("127.0.0.1", [])


def test_the_users_proxy_and_certificates_are_used(client, tmp_path, monkeypatch):
    tls = self_signed(tmp_path / "ca.pem", "127.0.0.1")
    with Proxy("me:pass") as proxy, numbering_provider(tls=tls) as model:
        monkeypatch.setenv("https_proxy", f"http://me:pass@127.0.0.1:{proxy.port}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        with session(client, model.url) as wary:
            assert "CERTIFICATE_VERIFY_FAILED" in wary.post("a").text
        trusting = {"NODE_EXTRA_CA_CERTS": str(tmp_path / "ca.pem"), "CURL_CA_BUNDLE": "gone"}
        with session(client, model.url, variables=trusting) as one:
            assert one.ask("a") == "1: a"
    assert proxy.asked == [("CONNECT", "127.0.0.1")] * 2
    assert one.variables["no_proxy"] == one.variables["NO_PROXY"] == "127.0.0.1"


def test_where_each_variable_leads():
    found = upstreams({"OPENAI_API_BASE": "http://127.0.0.1:1/v1", "ANTHROPIC_BASE_URL": ""})
    assert found["OPENAI_BASE_URL"] == "http://127.0.0.1:1/v1"
    for path in (b"/v1/messages", b"/messages"):
        url = joined(found["ANTHROPIC_API_URL"], path, b"")
        assert url == "https://api.anthropic.com/v1/messages"
    assert upstreams({})["OPENAI_API_BASE"] == "https://api.openai.com/v1"
    assert without_proxy_for("b", {"NO_PROXY": "a"}) == {"no_proxy": "a,b", "NO_PROXY": "a,b"}
    with pytest.raises(BadInput, match="OPENAI_BASE_URL"):
        upstreams({"OPENAI_BASE_URL": "localhost:1"})


def test_a_store_that_is_away_for_a_while_loses_nothing(client, model, monkeypatch):
    is_back, record = threading.Event(), client.record

    def flaky(*arguments, **keys):
        stored = record(*arguments, **keys)
        if not is_back.is_set():
            raise Unavailable("The reply was lost.")
        return stored

    monkeypatch.setattr(client, "record", flaky)
    with session(client, model.url) as one:
        assert [one.ask("a"), one.ask("b")] == ["1: a", "2: b"]
        eventually(lambda: one.said)
        is_back.set()
    assert ("held up" in one.said[0], "Nothing was lost" in one.said[1]) == (True, True)
    assert [call.status for call in client.calls(one.branch)] == ["COMPLETED"] * 2
    assert one.recorder.writer.is_whole


def test_a_call_that_cannot_be_stored_is_told_of_and_spares_the_others(client, model):
    with session(client, model.url) as one:
        assert one.post("a", deep=json.loads("[" * 150 + "]" * 150)).status_code == 200
        one.ask("b")
    assert "Recording failed" in one.said[0]
    assert (len(one.recorder.writer.unsaved), len(list(client.calls(one.branch)))) == (1, 1)
