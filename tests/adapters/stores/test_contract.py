import pytest

from branchline.testing import EraserContract, StoreContract
from tests.support.stores import command


class TestMemory(EraserContract):
    durable = False

    @pytest.fixture
    def store_url(self, new_store):
        return new_store("memory")


class TestSqlite(EraserContract):
    @pytest.fixture
    def store_url(self, new_store):
        return new_store("sqlite")


class TestPostgres(EraserContract):
    @pytest.fixture
    def store_url(self, new_store):
        return new_store("postgres")


class TestFirstReleasePlugin(StoreContract):
    @pytest.fixture
    def store_url(self, new_store):
        return new_store("jsonl")

    def test_it_says_that_it_can_hide_but_not_erase(self, store_url):
        code, output = command(store_url, "purge")
        assert code == 1
        assert "can hide what is deleted, but cannot erase it" in output
