import pytest

from branchline import connect
from branchline.integrations.langgraph import BranchlineSaver


@pytest.fixture
def client():
    with connect("memory://") as client:
        yield client


@pytest.fixture
def saver(client):
    return BranchlineSaver(client)


@pytest.fixture(params=["same saver", "new saver"])
def later(request, client, saver):
    """Gives the saver for a graph's next use: the one that knows the thread, or a new process's."""
    return lambda: saver if request.param == "same saver" else BranchlineSaver(client)
