import pytest

from branchline.testing import StoreContract


class TestJsonLines(StoreContract):
    @pytest.fixture
    def store_url(self, tmp_path):
        return f"jsonl://{tmp_path}/log.jsonl"
