import pytest

from branchline.testing import StoreContract


class TestMemory(StoreContract):
    durable = False

    @pytest.fixture
    def store_url(self, new_store):
        return new_store("memory")


class TestSqlite(StoreContract):
    @pytest.fixture
    def store_url(self, new_store):
        return new_store("sqlite")


class TestPostgres(StoreContract):
    @pytest.fixture
    def store_url(self, new_store):
        return new_store("postgres")
