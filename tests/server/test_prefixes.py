"""Under a path prefix. tests/browser/test_mounted.py has the same through nginx."""

import re
from urllib.parse import urljoin

import pytest
from starlette.applications import Starlette
from starlette.testclient import TestClient

import branchline
from branchline.server import pages
from branchline.server.prefixes import also_under
from branchline.settings import load_settings


def site(prefix=""):
    return TestClient(also_under(prefix, Starlette(routes=pages.routes())))


def root_of(response, public):
    """Where a browser that is at the public address finds the first page."""
    [root] = re.findall(r'data-root="([^"]*)"', response.text)
    assert f'src="{root}assets/debugger-' in response.text
    return urljoin(public, root)


@pytest.mark.parametrize("path", ["/", "/chats", "/chats/", "/workflows/wf_1/compare?to=a/b"])
@pytest.mark.parametrize("prefix", ["/a/b", "/workflows"])
def test_a_page_finds_the_root_whether_or_not_the_prefix_is_stripped(prefix, path):
    for asked in (path, prefix + path):
        assert root_of(site(prefix).get(asked), prefix + path) == f"{prefix}/"


def test_the_bare_prefix_leads_to_the_first_page_without_naming_a_host():
    response = site("/a/b").get("/a/b?search=x%20y", follow_redirects=False)
    assert response.headers["Location"] == "./b/?search=x%20y"


@pytest.mark.parametrize(
    ("header", "root"),
    [
        ("/tools/", "/tools/"),
        ("/my%20tools", "/my%20tools/"),
        ('/"><b>x', "/%22%3E%3Cb%3Ex/"),
        *((bad, "/") for bad in ("//a.example", "/\\a.example", "/%2fa", "https://a", "/..", "a")),
    ],
)
def test_a_prefix_from_a_header_stays_a_path_of_this_host(header, root):
    response = site().get("/", headers={"X-Forwarded-Prefix": header})
    assert root_of(response, "/") == root
    assert "X-Forwarded-Prefix" in response.headers["Vary"]


def test_a_header_never_chooses_the_route():
    assert site().get("/x/chats", headers={"X-Forwarded-Prefix": "/x"}).status_code == 404


def test_a_mount_works_in_a_host_that_names_a_stripped_prefix(monkeypatch):
    """As FastAPI's `root_path` does: the path itself lacks it."""
    monkeypatch.setenv("BRANCHLINE_JWT_SECRET", "s" * 32)
    branchline.mount(host := Starlette(), "/runs", "memory://")
    with TestClient(host, root_path="/api") as client:
        assert root_of(client.get("/runs/chats/c"), "/api/runs/chats/c") == "/api/runs/"


@pytest.mark.parametrize("given", ["tools", "//tools", "/a/../b", "/a b", "https://a.example/b"])
def test_a_root_path_that_is_not_a_plain_path_stops_the_start(given):
    with pytest.raises(branchline.BadInput, match="BRANCHLINE_ROOT_PATH: give a path"):
        load_settings(root_path=given)
