import re

import pytest
from starlette.applications import Starlette
from starlette.routing import Route
from starlette.testclient import TestClient

from branchline.server import pages


def site() -> TestClient:
    page = Route("/graphql", pages.graphiql)
    return TestClient(Starlette(routes=[page, *pages.routes()]), follow_redirects=False)


def linked_files(client: TestClient) -> list[str]:
    links = re.findall(r'(?:src|href)="([^"]+)"', client.get("/graphql").text)
    assert links
    return links


@pytest.mark.parametrize("path", ["/", "/start", "/workflows/wf_1", "/workflows/wf_1/compare"])
def test_the_debugger_is_at_the_address_of_each_view_and_allows_nothing_inline(path):
    response = site().get(path)

    assert "/assets/debugger-" in response.text
    assert "unsafe" not in response.headers["Content-Security-Policy"]


def test_page_links_only_to_bundled_files_that_can_be_cached_for_good():
    client = site()

    for link in linked_files(client):
        assert link.startswith("./assets/")
        response = client.get(link.removeprefix("."))
        assert response.status_code == 200
        assert "immutable" in response.headers["Cache-Control"]


def test_page_itself_is_fetched_again_after_an_upgrade():
    assert site().get("/graphql").headers["Cache-Control"] == "no-cache"


def test_policy_allows_no_inline_script_and_no_other_host():
    header = site().get("/graphql").headers["Content-Security-Policy"]
    policy = {name: set(sources) for name, *sources in map(str.split, header.split(";"))}

    assert policy["default-src"] == policy["frame-ancestors"] == {"'none'"}
    assert policy["script-src"] == {"'self'"}
    assert set().union(*policy.values()) <= {"'none'", "'self'", "'unsafe-inline'", "data:"}


def test_workers_are_held_to_the_same_policy():
    client = site()
    worker = next(pages.BUNDLE.glob("assets/*.worker-*.js"))

    sent = client.get(f"/assets/{worker.name}").headers["Content-Security-Policy"]

    assert sent == client.get("/").headers["Content-Security-Policy"]


@pytest.mark.parametrize("path", ["/assets/", "/assets/gone.js", "/assets/%2e%2e/graphiql.html"])
def test_only_assets_are_served(path):
    response = site().get(path)

    assert response.status_code == 404
    assert "Cache-Control" not in response.headers


def test_missing_bundle_says_how_to_build_it(monkeypatch, tmp_path):
    monkeypatch.setattr(pages, "BUNDLE", tmp_path / "static")
    client = site()

    response = client.get("/graphql")

    assert response.status_code == 503
    assert "pip install -e ." in response.text
    assert client.get("/assets/any.js").status_code == 404
