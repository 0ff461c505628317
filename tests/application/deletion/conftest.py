import logging

import pytest


@pytest.fixture
def no_complaints(caplog):
    """Fails a test during which anything logged a warning."""
    yield
    logged = caplog.get_records("call") + caplog.records
    assert [one.getMessage() for one in logged if one.levelno >= logging.WARNING] == []
