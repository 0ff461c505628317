import gc
import itertools
import sys

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

from branchline.bootstrap import Services
from branchline.cli.source_files import source_files
from branchline.stores import open_store
from tests.support import fork_server
from tests.support.catalog import Site
from tests.support.falkor import falkor
from tests.support.postgres import Cluster
from tests.support.remote import Remote
from tests.support.server import Server
from tests.support.stores import offer_plugin

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

_SLOW = {
    *("postgres", "server", "browser", "falkor_port", "remote"),
    *("Cluster", "Server", "Worker", "fork_server", "subprocess"),
    *("given", "run_state_machine_as_test"),
}


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What collection loads lives to the end, so the garbage collector need never walk it."""
    gc.disable()
    try:
        with pytest.MonkeyPatch.context() as patch:
            # One worker compiles a test file, and the others and later runs read the result.
            patch.setattr(sys, "dont_write_bytecode", False)
            return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The longest test goes first, so that no core is left idle at the end.
    items.sort(key=lambda item: item.path.name != "test_install.py")
    for item in filter(_is_slow, items):
        item.add_marker("slow")


def _is_slow(item):
    """Whether its fixtures, its parameters or its own code name anything in `_SLOW`."""
    given = item.callspec.params.values() if hasattr(item, "callspec") else ()
    names = {*item.fixturenames, *(one for one in given if isinstance(one, str))}
    names.update(item.function.__code__.co_names)
    return is_hypothesis_test(item.function) or not names.isdisjoint(_SLOW)


@pytest.fixture(scope="session", autouse=True)
def _quick_starts(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch, fork_server.in_use():
        # Every HTTP client would parse the machine's certificates, and no test's peer has one.
        patch.delenv("SSL_CERT_FILE", raising=False)
        patch.setenv("SSL_CERT_DIR", str(tmp_path_factory.mktemp("no-certificates")))
        yield


@pytest.fixture(autouse=True)
def _no_finder_left():
    """A command that loads an app in this process would go on watching every later import."""
    yield
    if source_files.cache_info().currsize:
        sys.meta_path.remove(source_files())
        source_files.cache_clear()


@pytest.fixture(scope="session")
def postgres():
    """A cluster shared by many tests. One that stops Postgres makes its own."""
    with Cluster(durable=False) as cluster:
        yield cluster


@pytest.fixture(scope="session")
def postgres_template(postgres):
    url = postgres.create_database()
    open_store(url).close()
    return url


@pytest.fixture
def new_store(request, tmp_path):
    """Gives the URL of an empty store of a kind: memory, sqlite, postgres, or tests/plugin's jsonl.

    On Postgres its tables are already made. `postgres.create_database()` has none.
    """
    numbers, databases = itertools.count(), []

    def new(kind):
        if kind == "postgres":
            template = request.getfixturevalue("postgres_template")
            cluster = request.getfixturevalue("postgres")
            databases.append((cluster, cluster.create_database(template)))
            return databases[-1][1]
        if kind == "jsonl":
            offer_plugin(request.getfixturevalue("monkeypatch"))
            return f"jsonl://{tmp_path}/{next(numbers)}.jsonl"
        return "memory://" if kind == "memory" else f"sqlite:///{tmp_path}/{next(numbers)}.db"

    yield new
    for cluster, url in databases:
        cluster.drop_database(url)


@pytest.fixture(params=["memory", "sqlite", "postgres"])
def store_url(request, new_store):
    return new_store(request.param)


@pytest.fixture(params=["sqlite", "postgres"])
def durable_url(request, new_store):
    return new_store(request.param)


@pytest.fixture
def services(store_url):
    with Services(store_url) as services:
        yield services


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A server on SQLite shared by many tests, each of which acts as users of its own."""
    with Server(f"sqlite:///{tmp_path_factory.mktemp('server')}/store.db") as server:
        yield server


@pytest.fixture
def user(server):
    return server.user()


@pytest.fixture
def remote():
    with Remote() as remote:
        yield remote


@pytest.fixture
def site_app():
    """The handlers of `site` and `any_site`, for a folder or a file to override."""


@pytest.fixture
def site(site_app):
    """A catalog and an engine in this process, in memory."""
    with Site("memory://", site_app) as site:
        yield site


@pytest.fixture
def any_site(store_url, site_app):
    with Site(store_url, site_app) as site:
        yield site


@pytest.fixture(scope="session")
def falkor_port():
    with falkor() as port:
        yield port
