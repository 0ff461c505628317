"""A store in each released format still opens, whole.

`vN.db.xz` is a SQLite store with every topic of format N. `vN.json.xz` has queries of all that is
in it, and the answers that its release gave. Never change them: add a pair for a new format.
"""

import json
import lzma
from pathlib import Path

import pytest

from branchline.bootstrap import _FORMS
from tests.support.catalog import Site
from tests.support.cli import branchline

HERE = Path(__file__).parent
VERSIONS = [1]


@pytest.fixture
def unpack(tmp_path):
    def unpack(version):
        path = tmp_path / f"{version}.db"
        path.write_bytes(lzma.decompress((HERE / f"v{version}.db.xz").read_bytes()))
        return f"sqlite:///{path}"

    return unpack


@pytest.mark.parametrize("version", VERSIONS)
def test_it_gives_the_same_answers_before_and_after_a_rebuild(unpack, version):
    url = unpack(version)
    expected = json.loads(lzma.decompress((HERE / f"v{version}.json.xz").read_bytes()))
    for command in ("verify", "rebuild"):
        branchline(command, "--store", url)
        with Site(url, engine=False) as site:
            site.services.catalog.vault.check()
            assert {query: site.ada.ask(query) for query in expected} == expected


def test_every_topic_that_is_written_today_is_in_the_newest(unpack):
    with Site(unpack(VERSIONS[-1]), engine=False) as site:
        entries = site.services.store.recorder.select_notifications(1, 100_000)
    assert {one.topic for one in entries} == {f"{one.name}/{one.version}" for one in _FORMS}
