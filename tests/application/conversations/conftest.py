import pytest

from tests.support.catalog import Site
from tests.support.handlers import app


@pytest.fixture
def site():
    with Site("memory://", app) as site:
        yield site


@pytest.fixture
def any_site(store_url):
    with Site(store_url, app) as site:
        yield site
