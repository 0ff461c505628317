"""Behind a proxy or a load balancer."""

import json
import re
from http.client import HTTPConnection
from pathlib import Path
from types import SimpleNamespace

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

import branchline
from branchline.server.origins import is_from_another_site
from branchline.settings import load_settings
from tests.support.nginx import UPGRADE, nginx
from tests.support.server import Server, Socket, User, open_socket

GUIDE = Path(__file__).parents[2] / "docs/deployment.md"
OWNER = "mutation { startWorkflow(input: {}) { ownerId } }"


@pytest.fixture(scope="module")
def proxy(server, tmp_path_factory):
    """The guide's block at the root, and others under prefixes."""
    [documented] = re.findall(r"```nginx\n(.*?)```", GUIDE.read_text(), re.S)
    locations = f"""
        {documented.replace("http://127.0.0.1:8000", server.url)}
        location /usual/ {{ proxy_pass {server.url}/; {UPGRADE} }}
        location /plain/ {{ proxy_pass {server.url}/; }}
        location /cookie/ {{
            proxy_pass {server.url}/; {UPGRADE}
            proxy_set_header X-Forwarded-Host $http_host;
            proxy_set_header Authorization "Bearer $cookie_session";
        }}
    """
    with nginx(tmp_path_factory.mktemp("nginx"), locations) as url:
        yield url


def owner_by_socket(url, payload=None, origin=None, **headers):
    """The user whom a socket acts as."""
    at = SimpleNamespace(url=url)
    with open_socket(at, origin=origin, additional_headers=headers) as connection:
        connection.send(json.dumps({"type": "connection_init", "payload": payload}))
        assert json.loads(connection.recv(30)) == {"type": "connection_ack"}
        socket = Socket(connection)
        socket.subscribe(OWNER)
        return socket.next()["ownerId"]


def bearer(user):
    return {"Authorization": f"Bearer {user.token}"}


@pytest.mark.parametrize("prefix", ["", "/usual"])
def test_a_pages_socket_works_whatever_host_the_proxy_sends(proxy, user, prefix):
    assert owner_by_socket(proxy + prefix, bearer(user), origin=proxy) == user.name


@pytest.mark.parametrize("prefix", ["", "/usual"])
def test_a_token_may_be_in_the_handshakes_header(proxy, user, prefix):
    for origin in (None, proxy, "https://app.example"):
        assert owner_by_socket(proxy + prefix, origin=origin, **bearer(user)) == user.name


def test_the_payloads_token_wins_over_the_handshakes(server, user):
    other = bearer(server.user())
    for payload in (bearer(user), {"headers": bearer(user)}):
        assert owner_by_socket(server.url, payload, "https://app.example", **other) == user.name


def test_an_admin_may_act_as_a_user_by_the_handshakes_header(server, user):
    user.start()
    admin = server.user(scope="admin")
    with admin.socket(additional_headers={"X-Act-As": user.name}) as socket:
        socket.subscribe("{ workflows { totalCount } }")
        assert socket.next() == {"totalCount": 1}


def test_another_sites_page_cannot_use_a_token_that_the_proxy_makes_from_a_cookie(proxy, user):
    url, cookie = f"{proxy}/cookie", f"session={user.token}"
    assert owner_by_socket(url, origin=proxy, Cookie=cookie) == user.name
    for origin in ("https://other.example", "http://127.0.0.1", "null"):
        with pytest.raises(ConnectionClosed, match=r"4403.*BRANCHLINE_CORS_ORIGINS"):
            owner_by_socket(url, origin=origin, Cookie=cookie)


def test_only_an_origin_that_is_listed_by_name_is_trusted_with_the_handshakes_token():
    handshake = {
        "origin": "https://app.example",
        "host": "api.example",
        "user-agent": "Mozilla/5.0",
    }
    assert not is_from_another_site(handshake, {"https://app.example"})
    assert is_from_another_site(handshake, {"*"})


def test_a_proxy_that_drops_the_upgrade_is_named(proxy, server):
    with pytest.raises(InvalidStatus) as refusal:
        owner_by_socket(f"{proxy}/plain")
    assert refusal.value.response.status_code == 400
    assert b"pass on the Upgrade" in refusal.value.response.body
    assert "pass on the Upgrade" in server.log


def test_the_client_works_under_a_path_prefix(proxy, user):
    with branchline.connect(f"{proxy}/usual", token=user.token) as client:
        assert client.graphql(OWNER) == {"startWorkflow": {"ownerId": user.name}}


def test_a_last_slash_needs_no_redirect(proxy, server, user):
    reply = server.http.post(f"{proxy}/graphql/", json={"query": OWNER}, headers=bearer(user))
    assert reply.json() == {"data": {"startWorkflow": {"ownerId": user.name}}}


def test_the_guides_block_passes_a_large_request(proxy, server, user):
    through = User(SimpleNamespace(url=proxy, http=server.http), user.name, user.token)
    assert through.start(input="x" * 2_000_000)


def test_an_idle_connection_is_kept_for_as_long_as_is_set():
    assert load_settings().keep_alive_seconds > 600
    with Server(keep_alive_seconds=1) as server:
        connection = HTTPConnection(server.url.removeprefix("http://"))
        connection.request("GET", "/health/live")
        connection.getresponse().read()
        with connection.sock as idle:
            idle.settimeout(4.5)  # uvicorn's own default is 5.
            assert idle.recv(1) == b""


def test_the_port_that_kubernetes_sets_for_a_service_of_our_name_is_passed_over(monkeypatch):
    monkeypatch.setenv("BRANCHLINE_PORT", "tcp://branchline.example:80")
    assert load_settings().port == 8000
