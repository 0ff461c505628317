"""Names are resolved by a fake, and the proxy connects only to loopback."""

import asyncio
import socket
from base64 import b64encode

import httpx2
import pytest

from branchline import BranchlineError
from branchline.adapters.tools.address_guard import Guard
from branchline.adapters.tools.network import Network
from branchline.tools import ToolError
from tests.support.catalog import Site
from tests.support.certificates import self_signed
from tests.support.mcp_stand_in import mcp_stand_in
from tests.support.models import CHAT, openai_model
from tests.support.postgres import free_port
from tests.support.proxy import Proxy
from tests.support.remote import Remote
from tests.support.server import eventually

LOGIN, PUBLIC = "me:p@ss/w0rd-of-proxy", "93.184.216.34"
NAMES = {
    "public.example": [PUBLIC],
    "private.example": ["10.0.0.5"],
    "mixed.example": [PUBLIC, "10.0.0.5"],
    "near.example": ["127.0.0.1"],
    "::1": ["::1"],
}


@pytest.fixture
def proxy():
    with Proxy(LOGIN) as proxy:
        proxy.url = f"http://me:p%40ss%2Fw0rd-of-proxy@127.0.0.1:{proxy.port}"
        yield proxy


@pytest.fixture
def secure(tmp_path, monkeypatch):
    """A server with a trusted certificate for public.example and ::1."""
    tls = self_signed(tmp_path / "server.pem", "::1", "public.example")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
    with Remote(tls) as remote:
        yield remote


def fetched(url, proxy_url, allowed=()):
    async def resolve(host, _):
        if host not in NAMES:
            raise socket.gaierror("unknown")
        return NAMES[host]

    async def fetch():
        network = Network(Guard(allowed, resolve, proxy=proxy_url), 10_000)
        try:
            async with httpx2.AsyncClient(transport=network.transport) as client:
                return (await client.get(url)).status_code
        except ToolError as error:
            return error.kind, error.permanent
        finally:
            await network.close()

    return asyncio.run(fetch())


def test_every_kind_of_call_and_notice_goes_through_the_proxy(proxy, remote):
    remote.routes |= {CHAT: openai_model(lambda _: "hi"), "/mcp": mcp_stand_in()}
    with Site("memory://", outbound_proxy=proxy.url) as site:
        ada = site.ada
        assert ada.call(ada.tool(remote.url), {"n": 1}).result["body"] == {"n": 1}
        model = ada.tool(f"{remote.url}/v1", {"model": "m"}, "OPENAI")
        assert ada.call(model, {"prompt": "?"}).result == {"text": "hi"}
        tool = ada.tool({"url": f"{remote.url}/mcp"}, {"tool": "t"}, "MCP")
        ada.mutate(
            "createWebhook",
            "signingKey",
            name="w",
            url=f"{remote.url}/in",
            events=["OPERATION_COMPLETED"],
        )
        assert ada.call(tool).result == {"text": "done"}
        eventually(lambda: remote.at("/in"))
    assert len(proxy.asked) >= len(remote.seen)
    assert "proxy-authorization" not in str(remote.seen)


def test_https_is_tunnelled_by_name_and_its_certificate_checked(proxy, secure):
    assert fetched(f"https://public.example:{secure.port}", proxy.url) == 200
    assert proxy.asked == [("CONNECT", "public.example")]
    assert "proxy-authorization" not in secure.seen[0].headers
    with pytest.raises(httpx2.ConnectError, match="CERTIFICATE"):
        fetched(f"https://other.example:{secure.port}", proxy.url)


def test_an_ipv6_address_is_named_to_the_proxy_in_brackets(proxy, remote, secure):
    for url in (f"http://[::1]:{remote.port}", f"https://[::1]:{secure.port}"):
        assert fetched(url, proxy.url, ["::1"]) == 200
    assert proxy.asked == [("GET", "::1"), ("CONNECT", "::1")]


@pytest.mark.parametrize(
    "host",
    [
        "private.example",
        "mixed.example",
        "db",
        "localhost.",
        "a.svc.cluster.local",
        "db.internal",
        "10.0.0.5.",
    ],
)
def test_the_proxy_is_asked_for_a_private_host_only_if_that_is_allowed(proxy, remote, host):
    url = f"http://{host}:{remote.port}"
    assert (fetched(url, proxy.url), proxy.asked) == (("AddressRefused", True), [])
    assert (fetched(url, proxy.url, [host]), proxy.asked) == (200, [("GET", host)])


def test_a_public_name_need_not_resolve_here(proxy, remote):
    assert fetched(f"http://outside.example:{remote.port}", proxy.url) == 200


@pytest.mark.parametrize("direct", ["db,near.example", "127.0.0.0/8"])
def test_a_direct_host_skips_the_proxy_but_not_the_guard(proxy, remote, direct):
    url, setting = f"http://near.example:{remote.port}", f"{proxy.url}?direct={direct}"
    assert fetched(url, setting) == ("AddressRefused", True)
    assert (fetched(url, setting, ["near.example"]), proxy.asked) == (200, [])


def test_the_proxys_own_failures_are_named_and_sorted(proxy):
    for scheme in ("http", "https"):
        url = f"{scheme}://public.example"
        assert fetched(url, proxy.url.replace("me:", "you:")) == ("ProxyRefused", True)
        assert fetched(url, f"http://127.0.0.1:{free_port()}") == ("Unreachable", False)
    for proxy.status, permanent in ((403, True), (503, False)):
        assert fetched("https://public.example", proxy.url) == ("ProxyRefused", permanent)


def test_an_error_page_does_not_show_the_proxys_password(proxy, remote):
    proxy.status = 503
    with Site("memory://", outbound_proxy=proxy.url) as site:
        message = site.ada.call(site.ada.tool(remote.url)).error["message"]
    assert "Proxy-Authorization: Basic [secret]" in message
    assert b64encode(LOGIN.encode()).decode() not in message


@pytest.mark.parametrize(
    "url",
    [
        "proxy:3128",
        "socks5://u:hush@p",
        "http://u:hush@",
        "http://u:hush@p:x",
        "http://u:1/hush@p",
        "http://p?hush=1",
    ],
)
def test_a_bad_url_is_refused_at_the_start_by_name_and_not_quoted(url):
    with pytest.raises(BranchlineError, match="BRANCHLINE_OUTBOUND_PROXY") as raised:
        Site("memory://", outbound_proxy=url)
    assert "hush" not in str(raised.value)
