"""Both pages, under the path that a host application or a proxy gives them."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.browser.test_graphiql import GraphiQL
from tests.support.browser import watch
from tests.support.hosting import shop
from tests.support.nginx import UPGRADE, nginx
from tests.support.server import Server

ORDER = {"name": "order", "modules": [{"name": "pack", "sleep": 0}]}


@pytest.fixture(scope="module")
def server():
    with Server(root_path="/kept/on") as server:
        yield server


@contextmanager
def visiting(browser, root):
    """A page that must meet no error, and ask for nothing outside the root."""
    with browser.new_context(viewport={"width": 1440, "height": 1000}) as context:
        errors, addresses = watch(page := context.new_page())
        yield page
    assert errors == []
    asked = [one.replace("ws:", "http:") for one in addresses if one.startswith(("http", "ws"))]
    assert [one for one in asked if not f"{one}/".startswith(f"{root}/")] == []


def open_the_order(page, root):
    """The list hears of it by the socket."""
    page.get_by_role("link", name="An order").click()
    expect(page).to_have_url(re.compile(f"{root}/workflows/wf_"))
    page.reload()
    expect(page.locator(".react-flow__node", has_text="pack")).to_be_visible()
    links = page.locator("a[href], link[href]").evaluate_all("all => all.map(one => one.href)")
    assert all(one.startswith(f"{root}/") for one in links if "127.0.0.1" in one), links


def test_mounted_in_an_app_behind_a_proxy_that_strips_a_prefix(browser, tmp_path, monkeypatch):
    with (
        shop(tmp_path, monkeypatch) as (url, token),
        nginx(tmp_path, f"location /shop/ {{ proxy_pass {url}/; {UPGRADE} }}") as proxy,
        visiting(browser, root := f"{proxy}/shop/branchline") as page,
    ):
        page.goto(f"{root}#token={token}")
        expect(page.get_by_text(f'connect("{root}")')).to_be_visible()
        assert page.context.request.post(f"{url}/orders?item=tea").ok
        open_the_order(page, root)
        page.get_by_role("link", name="GraphiQL").click()
        graphiql = GraphiQL(page, root)
        graphiql.wait_until_connected()
        graphiql.write_anonymous("{ workflows { nodes { title } } }")
        assert graphiql.run()["data"]["workflows"]["nodes"] == [{"title": "An order"}]
        assert page.workers
        assert all(one.url.startswith(f"{root}/assets/") for one in page.workers)


@pytest.mark.parametrize("prefix", ["/kept/on", "/named"])
def test_under_a_prefix_that_is_left_on_or_named_in_a_header(browser, server, tmp_path, prefix):
    user = server.user()
    upstream = server.url.removesuffix("/kept/on")
    locations = f"""
        location /kept/on {{ proxy_pass {upstream}; {UPGRADE} }}
        location /named {{
            rewrite ^/named/?(.*)$ /$1 break;
            proxy_pass {upstream}; {UPGRADE}
            proxy_set_header X-Forwarded-Prefix /named;
        }}
    """
    with nginx(tmp_path, locations) as proxy, visiting(browser, root := proxy + prefix) as page:
        page.goto(f"{root}#token={user.token}")
        expect(page.get_by_text(f'connect("{root}")')).to_be_visible()
        definition = user.mutate("saveDefinition", document=ORDER)["id"]
        user.start(title="An order", definitionId=definition)
        open_the_order(page, root)
        page.goto(f"{root}/dead-letters/")
        expect(page.get_by_text("No run, job or webhook stands failed.")).to_be_visible()
        assert page.evaluate("Object.keys(sessionStorage)") == [f"branchline:token{prefix}"]
