"""Checkpoints of the folds: compressed deltas, and a full copy only when it is lighter."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import msgspec

from branchline.application.history.checkpoints import (
    Checkpoint,
    PackChain,
    checkpoint_key,
    rows_within,
    scan_behind,
)
from branchline.application.storage.cache import Cache
from branchline.application.storage.codec import compress, decompress
from branchline.application.storage.keys import Table
from branchline.application.storage.store import Views
from branchline.domain.history.ancestry import Segment
from branchline.domain.history.edits import Edit, Op, applied, compacted
from branchline.domain.history.events import Event
from branchline.domain.history.folds import Fold
from branchline.domain.json_values import Json, encode, footprint

# Fetching and opening one more pack takes about as long as reading this many more bytes.
_PACK_COST = 4096

_decode_pack = msgspec.json.Decoder(list[Edit]).decode


class _Folded(NamedTuple):
    values: Mapping[str, Json]
    size: int


class FoldStorage:
    def __init__(self, views: Views, cache_bytes: int) -> None:
        self._views = views
        self._cache: Cache[_Folded] = Cache(cache_bytes)

    def load(self, fold: Fold, checkpoint: Checkpoint) -> Mapping[str, Json]:
        """A fold as of a stored checkpoint. The result is shared, and must not be changed."""
        return (self._cached(fold, checkpoint) or self._read(fold, checkpoint)).values

    def clear_cache(self) -> None:
        self._cache.clear()

    def extend(
        self,
        fold: Fold,
        checkpoint: Checkpoint,
        events: Sequence[Event],
        store_checkpoint: Callable[[], None],
    ) -> tuple[PackChain, dict[bytes, bytes]]:
        """The fold's chain after the span that follows `checkpoint`, and the rows to store for it.

        `store_checkpoint` is called first if the packs behind `checkpoint` have to be read.
        """
        packs = checkpoint.chains.get(fold.name, PackChain())
        edits = compacted(chain.from_iterable(map(fold.edits, events)))
        if not edits:
            return packs, {}
        branch_id, sequence = events[-1].branch_id, events[-1].sequence
        pack = encode(edits)
        runs = _with_pack(packs.runs, branch_id, sequence)
        weight, review_at = packs.weight + len(pack) + _PACK_COST, packs.review_at

        before = self._cached(fold, checkpoint)
        if before is None and weight >= review_at:
            store_checkpoint()
            before = self._read(fold, checkpoint)
        if before is not None:
            values, size = applied(before.values, edits), before.size + footprint(pack)
            if weight >= review_at:
                full = encode([(Op.SET, key, value) for key, value in values.items()])
                size = footprint(full)
                # A state that only grows is never outweighed, so it is never stored twice.
                if weight >= 2 * len(full):
                    pack, runs, weight = full, _with_pack((), branch_id, sequence), len(full)
                # Reviews are spaced in proportion to their cost.
                review_at = max(2 * len(full), weight + weight // 4)
            self._cache.take(_cache_key(fold, packs.runs))
            self._cache.put(_cache_key(fold, runs), _Folded(values, size), size)

        key = checkpoint_key(Table.PACKS, branch_id, _term(fold), sequence)
        return PackChain(runs, weight, review_at), {key: compress(pack)}

    def _cached(self, fold: Fold, checkpoint: Checkpoint) -> _Folded | None:
        runs = checkpoint.chains.get(fold.name, PackChain()).runs
        return self._cache.get(_cache_key(fold, runs)) if runs else _Folded({}, 0)

    def _read(self, fold: Fold, checkpoint: Checkpoint) -> _Folded:
        runs = checkpoint.chains[fold.name].runs
        ranges = [
            rows_within(Table.PACKS, Segment(branch_id, 0, last), _term(fold), first)
            for branch_id, first, last in runs
        ]
        edits: list[Edit] = []
        size = 0
        for rows in scan_behind(self._views, checkpoint, ranges):
            for _, stored in rows:
                pack = decompress(stored)
                size += footprint(pack)
                edits += _decode_pack(pack)
        folded = _Folded(applied({}, edits), size)
        self._cache.put(_cache_key(fold, runs), folded, size)
        return folded


def _with_pack(
    runs: tuple[tuple[str, int, int], ...], branch_id: str, sequence: int
) -> tuple[tuple[str, int, int], ...]:
    if runs and runs[-1][0] == branch_id:
        return (*runs[:-1], (branch_id, runs[-1][1], sequence))
    return (*runs, (branch_id, sequence, sequence))


def _cache_key(fold: Fold, runs: tuple[tuple[str, int, int], ...]) -> object:
    return fold.name, runs[-1:]


def _term(fold: Fold) -> bytes:
    return f"{fold.name}/".encode()
