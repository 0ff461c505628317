import itertools

import pytest
from hypothesis import HealthCheck, settings

from branchline.bootstrap import Services
from tests.support.catalog import Site
from tests.support.falkor import falkor
from tests.support.postgres import Cluster
from tests.support.remote import Remote
from tests.support.server import Server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that no core is left idle at the end."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


@pytest.fixture(scope="session")
def postgres():
    """A cluster shared by many tests. One that stops Postgres makes its own."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def new_store(request, tmp_path):
    """Gives the URL of an empty store of a kind: memory, sqlite or postgres."""
    numbers = itertools.count()

    def new(kind):
        if kind == "postgres":
            return request.getfixturevalue("postgres").create_database()
        return "memory://" if kind == "memory" else f"sqlite:///{tmp_path}/{next(numbers)}.db"

    return new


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
def site():
    """A catalog and an engine in this process, in memory."""
    with Site("memory://") as site:
        yield site


@pytest.fixture
def any_site(store_url):
    with Site(store_url) as site:
        yield site


@pytest.fixture(scope="session")
def falkor_port():
    with falkor() as port:
        yield port
