"""Text that calls are still writing, where subscribers of any process can see it.

It is one row for each call, overwritten as it grows, and no event.
"""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

import msgspec

from branchline.application.execution.attempts import Call
from branchline.application.history.service import History
from branchline.application.storage.keys import Shelf, clear_under, exactly, rows_in, under
from branchline.domain.errors import Unavailable
from branchline.domain.json_values import encode

logger = logging.getLogger(__name__)

SECONDS_BETWEEN_WRITES = 0.05
# Each write holds whole texts, so long ones, or many at once, are written less often.
_CHARACTERS_A_SECOND = 2_000_000
_SECONDS_KEPT = 600
_LONGEST = 1_000_000
_ROWS_A_READ = 256
_BRANCH_ID_LENGTH = 39


class _Row(NamedTuple):
    text: str
    at: float


_decode = msgspec.json.Decoder(_Row).decode


class LiveText:
    def __init__(self, history: History) -> None:
        self._journal = history.journal
        self._shelf = history.journal.store.shelf
        self._lock = threading.Lock()
        self._unsaved: dict[bytes, list[str]] = {}
        self._saving: dict[bytes, list[str]] = {}
        self._flushes: list[Future[None]] = []
        self._hurry = threading.Event()
        self._is_writing = False
        self._pruned_at = 0.0

    def writer(self, call: Call) -> Callable[[str], None]:
        """Takes each piece, from any thread. Its text replaces that of the call's last writer."""
        pieces: list[str] = []

        def write(piece: str) -> None:
            with self._lock:
                pieces.append(piece)
                self._unsaved[_key(call.branch_id, call.request_id)] = pieces
                if not self._is_writing:
                    self._is_writing = True
                    threading.Thread(target=self._keep_writing, daemon=True).start()

        return write

    async def flush(self, call: Call) -> None:
        """Await this before storing a result, so that whoever sees it can read all of the text."""
        if not self._is_writing:
            return
        key = _key(call.branch_id, call.request_id)
        with self._lock:
            if key not in self._unsaved and key not in self._saving:
                return
            self._flushes.append(saved := Future[None]())
            self._hurry.set()
        await asyncio.wrap_future(saved)

    def read(self, branch_id: str, request_ids: Sequence[str]) -> dict[str, str]:
        """The text of each of these calls that has any."""
        texts: dict[str, str] = {}
        for start in range(0, len(request_ids), _ROWS_A_READ):
            some = request_ids[start : start + _ROWS_A_READ]
            scans = self._shelf.scan([exactly(_key(branch_id, one)) for one in some])
            pairs = zip(some, scans, strict=True)
            texts |= {one: _decode(rows[0][1]).text for one, rows in pairs if rows}
        return texts

    def latest(self, branch_id: str) -> str:
        """The text of the last call to start, among those of a branch that have any."""
        [rows] = self._shelf.scan([under(_key(branch_id, ""))._replace(limit=1, descending=True)])
        return _decode(rows[0][1]).text if rows else ""

    def erase(self, branch_ids: Sequence[str]) -> Iterator[None]:
        return clear_under(self._shelf, [_key(one, "") for one in branch_ids])

    def _keep_writing(self) -> None:
        while True:
            with self._lock:
                texts = {key: "".join(pieces)[:_LONGEST] for key, pieces in self._unsaved.items()}
                flushes, self._flushes = self._flushes, []
                self._saving, self._unsaved = self._unsaved, {}
                self._hurry.clear()
                self._is_writing = bool(texts or flushes)
                if not self._is_writing:
                    return
            try:
                with suppress(Unavailable):  # a result does not depend on its text
                    self._save(texts)
            except Exception:
                logger.exception("streamed text was not saved")
            self._saving = {}
            for saved in flushes:
                if saved.set_running_or_notify_cancel():
                    saved.set_result(None)
            size = sum(map(len, texts.values()))
            self._hurry.wait(max(SECONDS_BETWEEN_WRITES, size / _CHARACTERS_A_SECOND))

    def _save(self, texts: dict[bytes, str]) -> None:
        now, rows = time.time(), dict[bytes, bytes | None]()
        if now - self._pruned_at > _SECONDS_KEPT:
            stored, self._pruned_at = rows_in(self._shelf, under(Shelf.LIVE_TEXTS)), now
            rows = {key: None for key, row in stored if now - _decode(row).at > _SECONDS_KEPT}
        # A call goes on for a while after its branch is deleted, and a purge may have passed.
        live = list({_branch_of(key) for key in texts})
        live = list(set(live) - set(self._journal.deleted_among(live)))
        for key, text in texts.items():
            if _branch_of(key) in live:
                rows[key] = encode(_Row(text.encode(errors="replace").decode(), now))
        if rows:
            self._shelf.write(rows, None)
        deque(self.erase(self._journal.deleted_among(live)), 0)


def _branch_of(key: bytes) -> str:
    return key[1 : 1 + _BRANCH_ID_LENGTH].decode()


def _key(branch_id: str, request_id: str) -> bytes:
    return Shelf.LIVE_TEXTS + branch_id.encode() + request_id.encode()


def addition(sent: str, text: str) -> tuple[str, bool]:
    """What a subscriber who has `sent` lacks of `text`, and whether the text has begun again."""
    return (text[len(sent) :], False) if text.startswith(sent) else (text, True)
