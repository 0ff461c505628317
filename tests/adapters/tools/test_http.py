import gzip
import threading
from datetime import datetime

import pytest

from tests.support.catalog import Site
from tests.support.remote import Remote, Reply
from tests.support.server import eventually

KEY = "k3y/with+odd=chars"


def test_input_goes_into_the_path_and_query_encoded_over_one_connection(site, remote):
    tool = site.ada.tool(f"{remote.url}/v1/", {"method": "GET", "path": "/items/{id}?fixed=1"})
    echo = site.ada.call(
        tool, {"id": "a/b?c#@ é", "q": "x&y=z", "tags": [1, True], "none": None}
    ).result
    assert echo["path"] == "/v1/items/a%2Fb%3Fc%23%40%20%C3%A9?fixed=1&q=x%26y%3Dz&tags=1&tags=true"
    for id in ("..", "../x", "%2e%2e", "", None):
        assert site.ada.call(tool, {"id": id}).error["type"] == "InvalidInput"
    assert "fixes 'fixed'" in site.ada.call(tool, {"id": 7, "Fixed": 2}).error["message"]
    site.ada.call(tool, {"id": 7})
    assert len(remote.seen) == 2
    assert remote.seen[0].port == remote.seen[1].port


def test_templates_fill_the_body_and_only_safe_text_reaches_a_header(site, remote):
    operation = {
        "headers": {"X-Who": "${{ input.who }}", "Authorization": "mine"},
        "body": ["${{ input.who }}"],
    }
    tool = site.ada.tool(remote.url, operation, secret=f"{KEY}\n")
    assert site.ada.call(tool, {"who": "ada"}).result["body"] == ["ada"]
    assert site.ada.call(tool, {"who": "a\r\nX-Evil: 1"}).error["type"] == "InvalidInput"
    [seen] = remote.seen
    assert (seen.headers["x-who"], seen.headers["authorization"]) == ("ada", f"Bearer {KEY}")


@pytest.mark.parametrize(
    ("auth", "sent"),
    [
        ({"header": "X-Key"}, KEY),
        ({"query": "key"}, "key=k3y%2Fwith%2Bodd%3Dchars"),
        ({"username": "me"}, "Basic bWU6azN5L3dpdGgrb2RkPWNoYXJz"),
    ],
)
def test_the_secret_goes_as_the_connection_says_and_never_comes_back(site, remote, auth, sent):
    echo = site.ada.call(site.ada.tool({"baseUrl": remote.url, "auth": auth}, secret=KEY)).result
    assert sent in str(remote.seen)
    assert sent not in str(echo)
    assert "[secret]" in str(echo)


@pytest.mark.parametrize(
    ("reply", "kind", "tries"),
    [
        (Reply("bad", 400), "ServiceRefused", 1),
        (Reply(status=401), "ServiceRefused", 1),
        (Reply(status=501), "ServiceError", 1),
        (Reply(status=408), "ServiceRefused", 2),
        (Reply(status=429), "RateLimited", 2),
        (Reply(status=503), "ServiceError", 2),
        (Reply(b"{"), "InvalidReply", 2),
        (Reply([1], cut=True), "Unreachable", 2),
    ],
)
def test_only_failures_that_may_pass_are_tried_again(site, remote, reply, kind, tries):
    remote.routes["/"] = lambda _: reply
    error = site.ada.call(site.ada.tool(remote.url), attempts=2).error
    assert (error["type"], error["attempt"], len(remote.seen)) == (kind, tries, tries)


@pytest.mark.parametrize("asked", ["7200", "Fri, 01 Jan 2100 00:00:00 GMT"])
def test_retry_after_is_honoured(site, remote, asked):
    remote.queue("/", Reply(status=429, headers={"Retry-After": asked}))
    job = site.ada.mutate("submitJob", toolId=site.ada.tool(remote.url))["id"]
    [failed] = eventually(lambda: list(site.ada.client.events(job, types=["MODULE_ERROR"])))
    wait = datetime.fromisoformat(failed.data["retryAt"]) - failed.timestamp
    assert wait.total_seconds() == (7200 if asked == "7200" else 86_400)


def test_a_redirect_keeps_the_secret_only_on_its_own_host_and_is_judged_again(site, remote):
    def following(location):
        remote.queue("/", Reply(status=307, headers={"Location": location}))
        return site.ada.call(tool, {"n": 1})

    tool = site.ada.tool({"baseUrl": remote.url, "headers": {"X-Team": "a"}}, secret=KEY)
    assert following("/moved").result["headers"]["authorization"] == "Bearer [secret]"
    with Remote() as other:
        echo = following(other.url).result
        assert (echo["body"], echo["headers"].keys() & {"authorization", "x-team"}) == (
            {"n": 1},
            set(),
        )
        assert following(f"{other.url}/?stolen={KEY}").error["type"] == "RedirectRefused"
        assert following(f"http://127.0.0.2:{other.port}").error["type"] == "AddressRefused"
        assert len(other.seen) == 1
    assert following("file:///x").error["type"] == "RedirectRefused"


def test_replies_are_limited_in_size_and_time(remote):
    with Site("memory://", max_body_bytes=50_000) as site:
        tool = site.ada.tool({"baseUrl": remote.url, "timeout": 3600})
        zipped = {"Content-Encoding": "gzip", "Content-Type": "text/plain"}
        remote.queue(
            "/", *(Reply(gzip.compress(b"a" * size), headers=zipped) for size in (3, 10**6))
        )
        assert site.ada.call(tool).result == "aaa"
        assert site.ada.call(tool).error["type"] == "ReplyTooLarge"
        release = threading.Event()
        remote.routes["/"] = lambda _: Reply(release.wait(60))
        assert (
            site.ada.call(site.ada.tool({"baseUrl": remote.url, "timeout": 0.1})).error["type"]
            == "Timeout"
        )
        release.set()
