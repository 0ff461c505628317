"""The frozen stores leave out no topic. Unlike their own test, this needs a private name."""

from contextlib import closing

from branchline.bootstrap.services import _FORMS
from branchline.stores import open_store
from tests.formats.test_stored import VERSIONS, unpack


def test_every_topic_that_is_written_today_is_in_the_newest(tmp_path):
    with closing(open_store(unpack(VERSIONS[-1], tmp_path))) as store:
        entries = store.recorder.select_notifications(1, 100_000)
    assert {one.topic for one in entries} == {f"{one.name}/{one.version}" for one in _FORMS}
