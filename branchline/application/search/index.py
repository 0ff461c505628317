"""The text index as a view of the log."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from branchline.application.history.service import History
from branchline.application.search.layout import Passage
from branchline.application.search.reading import CHARACTERS_AN_EVENT, NewPassage, StreamReader
from branchline.application.search.writing import PASSAGES_A_WRITE, IndexWrite
from branchline.application.storage.cache import Cache
from branchline.application.storage.journal import reaching_store
from branchline.application.storage.keys import Table, digest, exactly, number, value_at
from branchline.application.storage.store import KeyRange, Row, Slice
from branchline.application.storage.views import View
from branchline.domain.deletion import Tombstone
from branchline.domain.facts import Fact
from branchline.domain.history.branch import BranchOpened
from branchline.domain.history.workflow import WorkflowStarted
from branchline.domain.ids import IdKind

ENTRIES_A_STEP = PASSAGES_A_WRITE // 2
_BYTES_A_STEP = 4_000_000
_ENTRIES_A_READ = 128
# A match is found by reading its passage again.
_EVENTS_A_PASSAGE = 64
_BYTES_A_PASSAGE = 32_000
_OF_RUNS = (IdKind.WORKFLOW.value, IdKind.BRANCH.value)
_BUILD = slice(8, 16)

Mask: TypeAlias = Callable[[bytes], bytes | None]
"""An entry's state as it is about to be, or None if it stays."""


class Rebuilt(Exception):
    """The views were cleared, so marks that were read before mean something else now."""


class TextIndex(View):
    """After its position, its first row has which build of the index this is, and which write.

    Every write expects that row and changes it, even one that leaves the position where it is.
    """

    def __init__(self, history: History, cache_bytes: int) -> None:
        super().__init__(history.journal, Table.TEXT_POSITION)
        self._history = history
        self._readers: Cache[StreamReader] = Cache(cache_bytes)

    def read(self, ranges: Sequence[KeyRange]) -> tuple[bytes, list[list[Row]]]:
        """`scan_all`, with the build that the rows are of."""
        state, *rows = self.scan_all([exactly(self._position_key), *ranges])
        return state[0][1][_BUILD] if state else b"", rows

    def read_more(self, build: bytes, ranges: Sequence[KeyRange]) -> list[list[Row]]:
        state, *rows = self._views.scan([exactly(self._position_key), *ranges])
        if build and (not state or state[0][1][_BUILD] != build):
            raise Rebuilt
        return rows

    def reader_of(self, stream: str) -> StreamReader | None:
        """None if it has been erased."""
        if stream.startswith(IdKind.WORKFLOW):
            return StreamReader(self._history.lineages, None)
        origins = self._history.repository.origins_among([stream])
        return StreamReader(self._history.lineages, origins[0]) if origins else None

    def step(self, target: int) -> bool:
        with self._stepping:
            state = value_at(self._views, self._position_key)
            if _position(state) >= target:
                return False
            reached, passages, tombstones = self._read_log(_position(state) + 1, target)
            write = IndexWrite(self._views)
            for (owner, workflow_id), streams in _by_workflow(tombstones).items():
                write.drop(owner, workflow_id, None if workflow_id in streams else streams)
            # A purge may be past this view already, if it is being made again.
            gone = set(self._journal.deleted_among([*{one.stream for one in passages}]))
            write.add(one for one in passages if one.stream not in gone)
            self._commit(write, state, reached)
            return True

    def sweep(self, owner_id: str) -> Iterator[None]:
        """Remove every term that only deleted or redacted text had. It yields between writes."""
        while self._change(lambda write: write.sweep(digest(owner_id))):
            yield

    def read_again(self, owner_id: str, workflow_id: str, stream: str, mask: Mask) -> None:
        """For entries that are overwritten where they stand. A sweep must follow."""
        self._change(partial(self._replace, digest(owner_id), workflow_id, stream, mask))

    def _replace(
        self, owner: bytes, workflow_id: str, stream: str, mask: Mask, write: IndexWrite
    ) -> bool:
        self._readers.take(stream)
        old = write.drop(owner, workflow_id, [stream])
        if old and (reader := self.reader_of(stream)):
            # Neighbours are joined where there would be too many for one write.
            stride = -(-len(old) // PASSAGES_A_WRITE)
            groups = (old[at : at + stride] for at in range(0, len(old), stride))
            write.add(
                NewPassage(owner, workflow_id, stream, some[0].first, some[-1].last, lines)
                for some in groups
                if (lines := self._masked_lines(reader, some, mask))
            )
        return True  # even so, to turn away a step that has read the old entries

    def _masked_lines(self, reader: StreamReader, old: list[Passage], mask: Mask) -> list[str]:
        with reaching_store():
            found = self._journal.store.read_slices([Slice(*one[2:]) for one in old])
        entries = (replace(one, state=mask(one.state) or one.state) for own in found for one in own)
        facts = map(self._journal.codec.to_domain_event, entries)
        saids = (reader.read(fact, CHARACTERS_AN_EVENT) for fact in facts)
        return [line for said in saids if said for line in said.lines]

    def _change(self, change: Callable[[IndexWrite], bool]) -> bool:
        while True:
            with self._stepping:
                state, write = value_at(self._views, self._position_key), IndexWrite(self._views)
                if not change(write):
                    return False
                if self._commit(write, state, _position(state)):
                    return True

    def _commit(self, write: IndexWrite, state: bytes | None, position: int) -> bool:
        new = number(position) + (state[_BUILD] if state else os.urandom(8)) + os.urandom(8)
        rows = write.rows() | {self._position_key: new}
        return self._views.write(rows, (self._position_key, state))

    def _read_log(self, first: int, last: int) -> tuple[int, list[NewPassage], list[Tombstone]]:
        passages, tombstones = list[NewPassage](), list[Tombstone]()
        readers, newest, spent = dict[str, StreamReader | None](), dict[str, NewPassage](), 0
        for count, entry in enumerate(self._journal.entries(first, last, _ENTRIES_A_READ)):
            if count == ENTRIES_A_STEP or spent >= _BYTES_A_STEP:
                last = entry.id - 1
                break
            if not (stream := str(entry.originator_id)).startswith(_OF_RUNS):
                continue
            if isinstance(fact := self._journal.codec.to_domain_event(entry), Tombstone):
                tombstones.append(fact)
                self._readers.take(stream)
                readers[stream] = None
                continue
            if stream not in readers:
                readers[stream] = self._reader_at(fact)
            said = (reader := readers[stream]) and reader.read(fact, CHARACTERS_AN_EVENT)
            spent += (weight := len(entry.state) + (sum(map(len, said.lines)) if said else 0))
            if not (reader and said):
                continue
            version, passage = fact.originator_version, newest.get(stream)
            if (
                passage is None
                or version - passage.first >= _EVENTS_A_PASSAGE
                or passage.weight + weight > _BYTES_A_PASSAGE
            ):
                passages.append(passage := _begun(reader, fact))
                newest[stream] = passage
            passage.last, passage.weight = version, passage.weight + weight
            passage.lines += said.lines
        for stream, reader in readers.items():
            if reader and reader.origin:
                self._readers.put(stream, reader, reader.size)
        return last, passages, tombstones

    def _reader_at(self, fact: Fact) -> StreamReader | None:
        """One that has seen only earlier entries, whoever it was that then indexed them."""
        if isinstance(fact, BranchOpened):
            return StreamReader(self._history.lineages, fact.origin)
        reader = self._readers.take(fact.originator_id)
        if reader and reader.version < fact.originator_version:
            return reader
        return self.reader_of(fact.originator_id)


def _position(state: bytes | None) -> int:
    return int.from_bytes(state[:8]) if state else 0


def _begun(reader: StreamReader, fact: Fact) -> NewPassage:
    stream, version = fact.originator_id, fact.originator_version
    if origin := reader.origin:
        return NewPassage(digest(origin.owner_id), origin.workflow_id, stream, version, version, [])
    assert isinstance(fact, WorkflowStarted)
    return NewPassage(digest(fact.owner_id), stream, stream, version, version, [])


def _by_workflow(tombstones: Sequence[Tombstone]) -> dict[tuple[bytes, str], set[str]]:
    found = defaultdict[tuple[bytes, str], set[str]](set)
    for one in tombstones:
        is_branch = one.originator_id.startswith(IdKind.BRANCH)
        workflow_id = one.containers[0] if is_branch else one.originator_id
        found[bytes.fromhex(one.owner), workflow_id].add(one.originator_id)
    return found
