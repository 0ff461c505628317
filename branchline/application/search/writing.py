"""Working out the rows of one write to the text index."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import groupby

from branchline.application.search import layout
from branchline.application.search.layout import (
    FULL,
    ID_BYTES,
    MARKS_A_ROW,
    Layer,
    Manifest,
    Passage,
    Postings,
)
from branchline.application.search.reading import NewPassage
from branchline.application.storage.keys import exactly
from branchline.application.storage.store import Views
from branchline.domain.ids import uuid_bytes
from branchline.domain.search.words import marks_by_term

# A layer with this many characters of terms and marks belongs to the next level.
_SIZE_AT_LEVEL = (48_000, 2_000_000)
_LAYERS_AT_LEVEL = (16, 64)
# With the passages of one more write, marks stay below the surrogates, which UTF-8 cannot hold.
_LAST_MARK_TO_ADD_AT = 40_000
PASSAGES_A_WRITE = 10_000


class IndexWrite:
    """It reads at several moments, so its rows count only if nobody has written meanwhile."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._rows: dict[bytes, bytes | None] = {}
        self._manifests: dict[bytes, Manifest] = {}

    def rows(self) -> dict[bytes, bytes | None]:
        return self._rows | {
            layout.manifest_key(owner): None if one == Manifest() else layout.encode_row(one)
            for owner, one in self._manifests.items()
        }

    def add(self, passages: Iterable[NewPassage]) -> None:
        by_owner = defaultdict[bytes, list[NewPassage]](list)
        for one in passages:
            by_owner[one.owner].append(one)
        for owner, own in by_owner.items():
            self._add(owner, own)

    def drop(
        self, owner: bytes, workflow_id: str, streams: Collection[str] | None
    ) -> list[Passage]:
        """Make the passages of these streams, or of all, lead nowhere. Their terms stay for now."""
        dropped: list[Passage] = []
        for key, row in self._views.scan([layout.passages_of(uuid_bytes(workflow_id))])[0]:
            passages = layout.decode_passages(row)
            kept = [one for one in passages if streams is not None and one.stream not in streams]
            if len(kept) < len(passages):
                self._rows[key] = layout.encode_row(kept) if kept else None
                dropped += [one for one in passages if one not in kept]
        for one in dropped:
            self._set_workflows(owner, one.segment, ord(one.mark), [bytes(ID_BYTES)])
            waiting = self._manifest(owner).dropped
            waiting[one.segment] = waiting.get(one.segment, "") + one.mark
        return dropped

    def sweep(self, owner: bytes) -> bool:
        """Take the dropped passages' terms out of one segment. Return False if there are none."""
        manifest = self._manifest(owner)
        if not manifest.dropped:
            return False
        segment, marks = manifest.dropped.popitem()
        for layer in manifest.layers if segment == manifest.segment else [Layer(FULL, 0, 0)]:
            self._rows |= layout.without(
                marks, self._read(layout.layer_keys(owner, segment, layer))
            )
        [any_left] = self._views.scan([layout.workflows_of(owner)._replace(limit=1)])
        if not (manifest.dropped or any_left):
            self._manifests[owner] = Manifest()
        return True

    def _add(self, owner: bytes, passages: Sequence[NewPassage]) -> None:
        manifest = self._manifest(owner)
        listed = defaultdict[str, list[Passage]](list)
        marked = [(chr(number), one) for number, one in enumerate(passages, manifest.next_mark)]
        for mark, one in marked:
            listed[one.workflow_id].append(
                Passage(manifest.segment, mark, one.stream, one.first, one.last)
            )
        for workflow_id, own in listed.items():
            self._rows[layout.passages_key(workflow_id, own[0])] = layout.encode_row(own)
        ids = [uuid_bytes(one.workflow_id) for one in passages]
        self._set_workflows(owner, manifest.segment, manifest.next_mark, ids)
        manifest.next_mark += len(passages)
        self._add_layer(owner, marks_by_term((mark, "\n".join(one.lines)) for mark, one in marked))

    def _add_layer(self, owner: bytes, postings: Postings) -> None:
        """Where a level would overflow, its layers and all below are merged into the new one."""
        manifest, size = self._manifest(owner), _size(postings)
        is_out_of_marks, level, merged = manifest.next_mark > _LAST_MARK_TO_ADD_AT, 0, list[Layer]()
        for at, (most_size, most) in enumerate(zip(_SIZE_AT_LEVEL, _LAYERS_AT_LEVEL, strict=True)):
            there = [one for one in manifest.layers if one.level == at]
            is_too_large = is_out_of_marks or size + sum(one.size for one in there) >= most_size
            if is_too_large or len(there) >= most:
                merged += there
                size += sum(one.size for one in there)
            if not is_too_large:
                break
            level = at + 1
        for layer in merged:
            for key, row in self._read(layout.layer_keys(owner, manifest.segment, layer)).items():
                self._rows[key] = None
                for term, marks in layout.unpacked(row):
                    postings[term] = postings.get(term, "") + marks
        size = _size(postings) if merged else size
        new = Layer(level, 0 if level == FULL else manifest.next_mark, size)
        self._rows |= layout.layer_rows(layout.layer_keys(owner, manifest.segment, new), postings)
        if level == FULL:
            self._manifests[owner] = Manifest(manifest.segment + 1, dropped=manifest.dropped)
        else:
            manifest.layers = [*(one for one in manifest.layers if one not in merged), new]

    def _set_workflows(self, owner: bytes, segment: int, first: int, ids: list[bytes]) -> None:
        for row, group in groupby(enumerate(ids, first), lambda pair: pair[0] // MARKS_A_ROW):
            key, pairs = layout.workflows_key(owner, segment, row), list(group)
            start, new = pairs[0][0] % MARKS_A_ROW * ID_BYTES, b"".join(one for _, one in pairs)
            old = self._rows[key] if key in self._rows else self._read([key]).get(key)
            old = (old or b"").ljust(start, b"\0")
            self._rows[key] = (old[:start] + new + old[start + len(new) :]).rstrip(b"\0") or None

    def _manifest(self, owner: bytes) -> Manifest:
        if owner not in self._manifests:
            row = self._read([key := layout.manifest_key(owner)]).get(key)
            self._manifests[owner] = layout.decode_manifest(row) if row else Manifest()
        return self._manifests[owner]

    def _read(self, keys: Sequence[bytes]) -> dict[bytes, bytes]:
        return dict(row for rows in self._views.scan([*map(exactly, keys)]) for row in rows)


def _size(postings: Postings) -> int:
    return len("".join(postings)) + len("".join(postings.values()))
