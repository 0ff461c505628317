"""Secrets' values: encrypted, and on the shelf, where any store can delete them."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from branchline.application.catalog.ports import Cipher
from branchline.application.process.clock import Clock, new_id
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Shelf, clear_under, rows_in, under, value_at
from branchline.application.storage.store import Views
from branchline.domain.catalog.entries import Entry
from branchline.domain.errors import BadInput
from branchline.domain.ids import IdKind, time_of

# A value is stored just before its entry, so a young one without an entry may yet get it.
_PATIENCE = timedelta(hours=1)


class SecretValues:
    def __init__(self, journal: Journal, cipher: Cipher, clock: Clock) -> None:
        self._journal = journal
        self._shelf = journal.store.shelf
        self._cipher = cipher
        self._clock = clock

    def put(self, entry_id: str, value: str) -> str:
        """Return the value's id."""
        value_id = new_id(IdKind.SECRET, self._clock()).removeprefix(IdKind.SECRET)
        key = _key(entry_id, value_id)
        self._shelf.write({key: self._cipher.seal(value.encode(), key)}, None)
        # Checked afterwards, so that of two first writers with different keys, one sees the other.
        try:
            for _, sealed in self._shelf.scan([under(Shelf.SEALED_VALUES)._replace(limit=2)])[0]:
                self._cipher.check_key(sealed)
        except BadInput:
            self.discard(entry_id, value_id)
            raise
        return value_id

    def get(self, entry_id: str, value_id: str) -> str | None:
        sealed = value_at(self._shelf, key := _key(entry_id, value_id))
        return None if sealed is None else self._cipher.open(sealed, key).decode()

    def has(self, entry_id: str, value_id: str) -> bool:
        return value_at(self._shelf, _key(entry_id, value_id)) is not None

    def discard(self, entry_id: str, value_id: str) -> None:
        self._shelf.write({_key(entry_id, value_id): None}, None)

    def check(self) -> None:
        """Refuse to go on with keys that are not those of every value."""
        for _, sealed in self._values():
            self._cipher.check_key(sealed)

    def sweep(self) -> None:
        """Delete the values that a crash left behind, between a commit and its tidying up."""
        places = [_place(key) for key, _ in self._values()]
        entries = self._journal.read_last([entry_id for entry_id, _ in places])
        for (entry_id, value_id), entry in zip(places, entries, strict=True):
            is_old = time_of(value_id) < self._clock() - _PATIENCE
            if isinstance(entry, Entry):
                is_left = entry.removed or (is_old and entry.spec.value_id != value_id)
            else:
                is_left = is_old
            if is_left:
                self.discard(entry_id, value_id)

    def reseal(self) -> int:
        """Encrypt every value with the newest key. Return how many needed it."""
        self.check()
        count = 0
        for key, sealed in self._values():
            if not self._cipher.is_current(sealed):
                try:
                    fresh = self._cipher.seal(self._cipher.open(sealed, key), key)
                except BadInput as error:
                    raise BadInput(f"{error.message} Rotate or delete {_place(key)[0]}.") from None
                count += self._shelf.write({key: fresh}, (key, sealed))
        return count

    def _values(self) -> Iterator[tuple[bytes, bytes]]:
        return rows_in(self._shelf, under(Shelf.SEALED_VALUES))


def discard_values(shelf: Views, entry_ids: Sequence[str]) -> Iterator[None]:
    return clear_under(shelf, [_key(one, "") for one in entry_ids])


def _key(entry_id: str, value_id: str) -> bytes:
    return Shelf.SEALED_VALUES + f"{entry_id} {value_id}".encode()


def _place(key: bytes) -> list[str]:
    return key.removeprefix(Shelf.SEALED_VALUES).decode().split(" ")
