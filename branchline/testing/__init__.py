"""Tests for pytest: `replay_test` makes them of exported runs, and a store inherits its contract.

    from branchline.testing import StoreContract

    class TestMyStore(StoreContract):
        @pytest.fixture
        def store_url(self, tmp_path):
            return f"mine://{tmp_path}"

A store with an `eraser` inherits `EraserContract` instead. All need the `testing` extra.
"""

from branchline.testing._eraser_contract import EraserContract
from branchline.testing._replay import replay_test
from branchline.testing._store_contract import StoreContract

__all__ = ["EraserContract", "StoreContract", "replay_test"]
