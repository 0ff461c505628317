"""A sweep's rows, added up. A row that changes is taken out and put in again, at its own cost."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple, TypeVar

from msgspec import Struct, field

from branchline.domain.calls.costs import Charge
from branchline.domain.sweeps.results import CellStatus, ScorerKind
from branchline.domain.sweeps.rows import CellEntries, Measure
from branchline.domain.sweeps.state import PauseCause
from branchline.domain.sweeps.statistics import Differences, in_units, size_class

K = TypeVar("K")


class Scores(NamedTuple):
    """Of one column. Only cells that are settled count, but any sample shows what kind they are."""

    cells: int = 0
    total: int = 0
    samples: int = 0
    zeros: int = 0
    ones: int = 0


class MeasureTotals(Struct):
    columns: dict[int, Scores] = field(default_factory=dict)
    differences: dict[str, Differences] = field(default_factory=dict)
    """By `pair`."""
    sizes: dict[str, dict[int, int]] = field(default_factory=dict)
    """By `pair`, the later column first: how many runs' largest difference is in each class."""


class ColumnTotals(Struct):
    statuses: dict[CellStatus, int] = field(default_factory=dict)
    """Of the samples that are not pending."""
    settled: int = 0
    spent: Charge = Charge()
    saved: Charge = Charge()
    scoring: Charge = Charge()
    microseconds: int = 0
    """Of the completed samples."""


class Totals(Struct):
    """It depends only on the rows that are in it, whatever their order and their past."""

    workflow_id: str
    columns: list[ColumnTotals]
    max_cost: float | None
    pause_cause: PauseCause | None = None
    version: int = 0
    """Of the sweep's stream, as far as it has been read."""
    measures: dict[ScorerKind, dict[str, MeasureTotals]] = field(default_factory=dict)

    def of(self, measure: Measure) -> MeasureTotals:
        return self.measures.get(measure.kind, {}).get(measure.name) or MeasureTotals()

    def add(self, cells: Sequence[CellEntries], sign: int = 1) -> None:
        for column, cell in zip(self.columns, cells, strict=True):
            _add_cell(column, cell, sign)
        for measure in {one for cell in cells for one in cell.scores}:
            by_name = self.measures.setdefault(measure.kind, {})
            _add_scores(by_name.setdefault(measure.name, self.of(measure)), measure, cells, sign)
            if not by_name[measure.name].columns:  # a person's words must go with their score
                del by_name[measure.name]
            if not by_name:
                del self.measures[measure.kind]


def pair(column: int, other: int) -> str:
    return f"{column}-{other}"


def _add_cell(column: ColumnTotals, cell: CellEntries, sign: int) -> None:
    column.settled += sign * cell.is_settled
    move = Charge.__add__ if sign > 0 else Charge.__sub__
    for entry in cell.entries:
        sample = entry.sample
        column.spent = move(column.spent, sample.spent)
        column.saved = move(column.saved, sample.saved)
        column.scoring = move(column.scoring, sample.scoring_spent)
        if entry.status is not CellStatus.PENDING:
            _count(column.statuses, entry.status, sign)
        if entry.status is CellStatus.COMPLETED:
            column.microseconds += sign * round((sample.duration_ms or 0) * 1000)


def _add_scores(
    totals: MeasureTotals, measure: Measure, cells: Sequence[CellEntries], sign: int
) -> None:
    for index, cell in enumerate(cells):
        if (mean := cell.means.get(measure)) is not None:
            values, counts = cell.scores[measure], int(cell.is_settled)
            kinds = len(values), values.count(0), values.count(1)
            _sum(totals.columns, index, Scores(counts, counts * in_units(mean), *kinds), sign)
    settled = [(index, cell) for index, cell in enumerate(cells) if cell.is_settled]
    for (index, cell), (other_index, other) in permutations(settled, 2):
        if (against := other.means.get(measure)) is None:
            continue
        key, mean = pair(index, other_index), cell.means.get(measure)
        run = Differences.of_run(mean, cell.lost_share(measure), against)
        _sum(totals.differences, key, run, sign)
        if mean is not None and index > other_index:
            own, theirs = cell.scores[measure], other.scores[measure]
            if size := max(max(own) - min(theirs), max(theirs) - min(own)):
                _count(totals.sizes.setdefault(key, {}), size_class(size), sign)
                if not totals.sizes[key]:
                    del totals.sizes[key]


S = TypeVar("S", Scores, Differences)


def _sum(sums: dict[K, S], key: K, more: S, sign: int) -> None:
    before = sums.pop(key, type(more)())
    after = type(more)(*[a + sign * b for a, b in zip(before, more, strict=True)])
    if any(after):
        sums[key] = after


def _count(counts: dict[K, int], key: K, sign: int) -> None:
    if count := counts.pop(key, 0) + sign:
        counts[key] = count
