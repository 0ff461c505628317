"""A store in each released format still opens, whole.

`vN.db.xz` is a SQLite store with every topic of format N. `vN.json.xz` has queries of all that is
in it, and the answers that its release gave. Never change a released pair: `freeze.py` makes the
pair for a new format.
"""

import json
import lzma
from pathlib import Path

import pytest

from branchline import connect
from tests.support.cli import ENCRYPTION_KEY, branchline

HERE = Path(__file__).parent
VERSIONS = [1, 2]


def unpack(version, folder):
    path = folder / f"{version}.db"
    path.write_bytes(lzma.decompress((HERE / f"v{version}.db.xz").read_bytes()))
    return f"sqlite:///{path}"


@pytest.mark.parametrize("version", VERSIONS)
def test_it_gives_the_same_answers_before_and_after_a_rebuild(version, tmp_path, monkeypatch):
    monkeypatch.setenv("BRANCHLINE_ENCRYPTION_KEY", ENCRYPTION_KEY)
    url = unpack(version, tmp_path)
    expected = json.loads(lzma.decompress((HERE / f"v{version}.json.xz").read_bytes()))
    for command in ("verify", "rebuild"):
        branchline(command, "--store", url)
        with connect(url, user="ada") as client:
            assert {query: client.graphql(query) for query in expected} == expected

    # To put its secrets under a new key, the command has to decrypt each.
    keys = f"new-{ENCRYPTION_KEY},{ENCRYPTION_KEY}"
    assert "Encrypted 0 " not in branchline("reseal", "--store", url, encryption_key=keys).stdout
