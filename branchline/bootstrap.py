"""The composition root: the one place where adapters are wired to ports."""

from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from typing import Self

from branchline.adapters.files.json_records import read_records
from branchline.adapters.stores import open_store
from branchline.application.clock import Clock, system_clock
from branchline.application.history import stored_format
from branchline.application.history.service import History
from branchline.application.history.transfer.exporting import Exporting
from branchline.application.history.transfer.importing import Importing
from branchline.application.journal import Journal
from branchline.application.limits import DEFAULT_CACHE_BYTES, MIB, Limits
from branchline.application.store import Store
from branchline.application.transactions import KEY_USED

_DEFAULT_LIMITS = Limits()
_SCRATCH_CACHE_BYTES = 32 * MIB


class Services:
    """Every use case, over one store. Closing this closes the store."""

    def __init__(
        self,
        store: Store | str,
        *,
        limits: Limits = _DEFAULT_LIMITS,
        cache_bytes: int = DEFAULT_CACHE_BYTES,
        clock: Clock = system_clock,
    ) -> None:
        self.store = open_store(store) if isinstance(store, str) else store
        self.limits = limits
        self.journal = Journal(self.store, [*stored_format.FORMS, KEY_USED])
        self.history = History(self.journal, clock, limits, cache_bytes)
        self.importing = Importing(self.history, read_records, _scratch_history)
        self.exporting = Exporting(self.history)

    def close(self) -> None:
        self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@contextmanager
def _scratch_history() -> Iterator[History]:
    with (
        TemporaryDirectory(prefix="branchline-import-") as folder,
        Services(f"sqlite:///{folder}/scratch.db", cache_bytes=_SCRATCH_CACHE_BYTES) as scratch,
    ):
        yield scratch.history
