import pytest

from branchline import connect
from tests.support.recording import numbering_provider


@pytest.fixture
def model():
    with numbering_provider() as model:
        yield model


@pytest.fixture
def client():
    with connect("memory://") as client:
        yield client
