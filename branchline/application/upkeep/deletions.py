"""What a log says has been deleted, for those who read all of it."""

from branchline.application.storage.journal import Journal, reaching_store
from branchline.application.storage.tombstones import ORDERED, TOMBSTONE
from branchline.application.storage.transactions import KEY_PREFIX
from branchline.domain.access import SHARE_PREFIX
from branchline.domain.definitions.versions import ARCHIVE_PREFIX
from branchline.domain.deletion import KEEP_PREFIX
from branchline.domain.history.names import NAMING_PREFIX
from branchline.domain.history.scores import SCORES_PREFIX
from branchline.domain.ids import IdKind

_TOPICS = [f"{f.name}/{n + 1}" for f in (TOMBSTONE, ORDERED) for n in range(f.version)]
_ABOUT_ANOTHER = (SHARE_PREFIX, KEEP_PREFIX, ARCHIVE_PREFIX, NAMING_PREFIX, SCORES_PREFIX)
_POSITIONS_A_READ = 20_000


class Deletions:
    """As of the last `refresh`."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.tombstones: dict[str, int] = {}
        """By stream, the version of its last."""
        self.has_orders = False
        """Whether any was met that a purge had yet to carry out."""
        self.newest = 0
        """The position of the last tombstone or order."""
        self._position = 0

    def __contains__(self, thing_id: str) -> bool:
        return thing_id in self.tombstones

    def hides(self, stream: str, version: int) -> bool:
        """Whether that entry is deleted, and so may have been erased."""
        if stream.startswith(_ABOUT_ANOTHER) and stream.partition("_")[2] in self:
            return version != self.tombstones.get(stream)
        return version < self.tombstones.get(stream, 0)

    def refresh(self) -> None:
        head, select = self._journal.position(), self._journal.recorder.select_notifications
        with reaching_store():
            # In stretches, so that no query has to search a whole log.
            while ahead := select(self._position + 1, 1, head):
                stop = min(ahead[0].id + _POSITIONS_A_READ - 1, head)
                for entry in select(ahead[0].id, _POSITIONS_A_READ, stop, _TOPICS):
                    stream = str(entry.originator_id)
                    if stream.startswith(IdKind.ERASURE):
                        self.has_orders = True
                    elif not stream.startswith(KEY_PREFIX):
                        self.tombstones[stream] = entry.originator_version
                    self.newest = entry.id
                self._position = stop
