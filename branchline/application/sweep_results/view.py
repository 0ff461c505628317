"""The projection that holds each sweep's rows, its totals, and a list for each way to narrow it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import msgspec

from branchline.application.history.hand_scores import hand_scores_of
from branchline.application.history.service import History
from branchline.application.storage.cache import Cache
from branchline.application.storage.keys import Table, digest, exactly, number, rows_in, under
from branchline.application.storage.store import Change, Slice
from branchline.application.storage.views import Projection
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import EventRecorded
from branchline.domain.history.scores import SCORES_PREFIX
from branchline.domain.history.workflow import Purpose, Workflow
from branchline.domain.ids import IdKind
from branchline.domain.sweeps.rows import Entry, Narrowing, cells_of, narrowings_of
from branchline.domain.sweeps.samples import Sample, SampleKey, sample_in
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.state import SweepState
from branchline.domain.sweeps.totals import ColumnTotals, Totals

_Rows: TypeAlias = dict[bytes, bytes | None]

_TOTALS, _ROW, _LIST, _MENTION = b"t", b"r", b"l", b"m"
_EVENTS_A_READ = 1000
_ROWS_AT_ONCE = 100
_BYTES_A_ROW = 300

# JSON, since the sums outgrow MessagePack's integers.
decode_totals = msgspec.json.Decoder(Totals).decode
decode_entries = msgspec.json.Decoder(list[Entry]).decode
_decode_link = msgspec.json.Decoder(tuple[str, SampleKey]).decode


def _encode(value: Any) -> bytes:
    return msgspec.json.encode(msgspec.to_builtins(value, str_keys=True), order="deterministic")


def _stem(sweep_branch_id: str) -> bytes:
    return Table.SWEEP_TABLES + digest(sweep_branch_id)


def totals_key(sweep_branch_id: str) -> bytes:
    return _stem(sweep_branch_id) + _TOTALS


def row_key(sweep_branch_id: str, row: int) -> bytes:
    return _stem(sweep_branch_id) + _ROW + number(row)


def list_prefix(sweep_branch_id: str, narrowing: Narrowing) -> bytes:
    """Each key ends with the index of a row."""
    return _stem(sweep_branch_id) + _LIST + digest(_encode(narrowing).decode())


def _links(branch_id: str) -> bytes:
    """From a branch to the samples that it is, in any sweep."""
    return Table.SWEEP_LINKS + digest(branch_id)


class TableView(Projection):
    """Sweeps are known here by their one branch."""

    def __init__(self, history: History, cache_bytes: int) -> None:
        super().__init__(history.journal, Table.SWEEPS_POSITION)
        self._repository = history.repository
        self._specs: Cache[Spec] = Cache(cache_bytes)

    def spec_of(self, workflow: Workflow) -> Spec | None:
        if workflow.details.purpose is not Purpose.SWEEP:
            return None
        if (spec := self._specs.get(workflow.id)) is None:
            with suppress(BadInput):  # one damaged sweep must not stop the tables of all
                spec = Spec.read(workflow.details.input)
                self._specs.put(workflow.id, spec, len(spec.rows) * _BYTES_A_ROW)
        return spec

    def _rows(self, changes: Sequence[Change]) -> _Rows:
        touched = self._touched_samples(changes)
        ids = [*{*touched, *IdKind.BRANCH.among(one.stream for one in changes)}]
        found = self._views.scan([exactly(totals_key(one)) for one in ids]) if ids else []
        sweeps = {one: decode_totals(r[0][1]) for one, r in zip(ids, found, strict=True) if r}
        started = IdKind.WORKFLOW.among(one.stream for one in changes if one.version == 1)
        for workflow in filter(None, self._repository.workflows(started)):
            if spec := self.spec_of(workflow):
                empty = Totals(workflow.id, [ColumnTotals() for _ in spec.variants], spec.max_cost)
                sweeps.setdefault(workflow.current_branch_id, empty)
        rows: _Rows = {}
        for branch_id, totals in sweeps.items():
            [sweep] = self._repository.workflows([totals.workflow_id])
            if sweep and (spec := self.spec_of(sweep)):
                rows |= self._table(branch_id, sweep.owner_id, spec, totals, touched[branch_id])
            else:
                rows |= dict.fromkeys(self._all_keys(branch_id))
        return rows

    def _touched_samples(self, changes: Sequence[Change]) -> defaultdict[str, set[SampleKey]]:
        """By sweep, those whose branches were scored by hand, deleted, or imported after it."""
        touched = defaultdict[str, set[SampleKey]](set)
        ids = IdKind.BRANCH.among({one.stream.removeprefix(SCORES_PREFIX) for one in changes})
        for links in self._views.scan([under(_links(one)) for one in ids]) if ids else ():
            for sweep, key in (_decode_link(value) for _, value in links):
                touched[sweep].add(key)
        return touched

    def _all_keys(self, sweep: str) -> Iterator[bytes]:
        mentions = _stem(sweep) + _MENTION
        for key, value in rows_in(self._views, under(_stem(sweep))):
            yield from (key, value) if key.startswith(mentions) else (key,)

    def _table(
        self, sweep: str, owner_id: str, spec: Spec, totals: Totals, touched: set[SampleKey]
    ) -> _Rows:
        by_row = defaultdict[int, dict[SampleKey, Sample | None]](dict)
        for key, sample in (dict.fromkeys(touched) | self._read_on(sweep, spec, totals)).items():
            by_row[key.row][key] = sample
        rows: _Rows = {}
        indexes = sorted(by_row)
        for first in range(0, len(indexes), _ROWS_AT_ONCE):
            some = indexes[first : first + _ROWS_AT_ONCE]
            found = self._views.scan([exactly(row_key(sweep, one)) for one in some])
            stored = [decode_entries(one[0][1]) if one else [] for one in found]
            known = {one.sample.key: one for entries in stored for one in entries}
            changed = [new or known[key].sample for n in some for key, new in by_row[n].items()]
            fresh = self._entries(changed, owner_id)
            for index, before in zip(some, stored, strict=True):
                keys = sorted({*by_row[index], *(one.sample.key for one in before)})
                after = [fresh.get(key) or known[key] for key in keys]
                if after != before:
                    rows |= dict.fromkeys(_row(sweep, index, before, spec, totals, -1))
                    rows |= _row(sweep, index, after, spec, totals, 1)
        return rows | {totals_key(sweep): _encode(totals)}

    def _read_on(self, sweep: str, spec: Spec, totals: Totals) -> dict[SampleKey, Sample]:
        """The latest of each sample that the sweep has recorded since, and how it is steered."""
        samples, steering = dict[SampleKey, Sample](), SweepState(spec)
        steering.max_cost, steering.pause_cause = totals.max_cost, totals.pause_cause
        [head] = self._journal.heads([sweep])
        for first in range(totals.version + 1, head.version + 1, _EVENTS_A_READ):
            part = Slice(sweep, first, min(first + _EVENTS_A_READ - 1, head.version))
            for fact in self._journal.read([part])[0]:
                if isinstance(fact, EventRecorded):
                    with suppress(BadInput):
                        if (sample := sample_in(fact.event)) is None:
                            steering.apply(fact.event)
                        elif _has_place(spec, sample.key):
                            samples[sample.key] = sample
        totals.version = head.version
        totals.max_cost, totals.pause_cause = steering.max_cost, steering.pause_cause
        return samples

    def _entries(self, samples: Sequence[Sample], owner_id: str) -> dict[SampleKey, Entry]:
        """An imported sweep may name anybody's branch, and only its owner's are looked at."""
        named = IdKind.BRANCH.among({one.branch_id or "" for one in samples})
        own = {o.branch_id for o in self._repository.origins_among(named) if o.owner_id == owner_id}
        alive = [*own.difference(self._journal.deleted_among([*own]))]
        scores = dict(zip(alive, hand_scores_of(self._journal, alive), strict=True))
        return {
            one.key: Entry.of(
                one,
                scores.get(one.branch_id or "", ()),
                is_gone=one.branch_id is not None and one.branch_id not in scores,
            )
            for one in samples
        }


def _has_place(spec: Spec, key: SampleKey) -> bool:
    is_cell = 0 <= key.row < len(spec.rows) and 0 <= key.variant < len(spec.variants)
    return is_cell and 0 <= key.number < spec.variants[key.variant].samples


def _row(
    sweep: str, index: int, entries: list[Entry], spec: Spec, totals: Totals, sign: int
) -> _Rows:
    """Put a row into the totals, or take it out, and give all that is stored of it."""
    if not entries:
        return {}
    cells, stem = cells_of(spec, entries), _stem(sweep)
    totals.add(cells, sign)
    rows: _Rows = {row_key(sweep, index): _encode(entries)}
    rows |= {list_prefix(sweep, one) + number(index): b"" for one in narrowings_of(cells)}
    for sample in (one.sample for one in entries):
        if sample.branch_id:
            place = b"".join(map(number, sample.key))
            link = _links(sample.branch_id) + stem + place
            rows |= {link: msgspec.json.encode((sweep, sample.key)), stem + _MENTION + place: link}
    return rows
