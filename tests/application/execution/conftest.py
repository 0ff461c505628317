from contextlib import closing

import pytest

from tests.support.engine import Rig


@pytest.fixture
def rig():
    with closing(Rig("memory://")) as rig:
        yield rig


@pytest.fixture
def any_rig(store_url):
    with closing(Rig(store_url)) as rig:
        yield rig
