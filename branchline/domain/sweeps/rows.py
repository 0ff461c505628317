"""One run under every variant: its cells, their scores, and the filters that it passes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from branchline.domain.calls.costs import Charge, Cost
from branchline.domain.history.scores import HandScore
from branchline.domain.sweeps.results import (
    Cell,
    CellScore,
    CellStatus,
    RowFilter,
    ScoreChange,
    ScorerKind,
    ShownSample,
)
from branchline.domain.sweeps.samples import Sample, SampleStatus
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.statistics import mean_of

_SHOWN_AS = {
    SampleStatus.RUNNING: CellStatus.PENDING,
    SampleStatus.SCORING: CellStatus.PENDING,
    SampleStatus.COMPLETED: CellStatus.COMPLETED,
    SampleStatus.FAILED: CellStatus.FAILED,
    SampleStatus.REFUSED: CellStatus.FAILED,
    SampleStatus.WAITING: CellStatus.HELD,
    SampleStatus.HELD: CellStatus.HELD,
    SampleStatus.CANCELLED: CellStatus.SKIPPED,
    SampleStatus.DELETED: CellStatus.SKIPPED,
}
_NO_FAILURE = {SampleStatus.COMPLETED: 1.0, SampleStatus.FAILED: 0.0}


class Measure(NamedTuple):
    """A scorer. A person's score may have the name of a task, and is still another."""

    kind: ScorerKind
    name: str


NO_FAILURE = Measure(ScorerKind.BUILT_IN, "no failure")


class Entry(Struct, frozen=True, array_like=True):
    """What the sweep recorded of a sample, and what has become of its branch since."""

    sample: Sample
    by_hand: dict[str, float] = {}
    is_gone: bool = False

    @classmethod
    def of(cls, sample: Sample, scores: Sequence[HandScore], is_gone: bool) -> "Entry":
        return cls(sample, {} if is_gone else {one.name: one.value for one in scores}, is_gone)

    @property
    def status(self) -> CellStatus:
        return CellStatus.SKIPPED if self.is_gone else _SHOWN_AS[self.sample.status]

    @property
    def scores(self) -> Iterator[tuple[Measure, float]]:
        if self.is_gone:
            return
        for name, value in self.sample.scores.items():
            if value is not None:
                yield Measure(ScorerKind.TASK, name), value
        for name, value in self.by_hand.items():
            yield Measure(ScorerKind.HAND, name), value
        if self.sample.status in _NO_FAILURE:
            yield NO_FAILURE, _NO_FAILURE[self.sample.status]

    @property
    def went_wrong(self) -> bool:
        if self.status is CellStatus.COMPLETED:
            return None in self.sample.scores.values()
        return self.status in (CellStatus.FAILED, CellStatus.HELD)


class CellEntries:
    def __init__(self, size: int, entries: list[Entry]) -> None:
        self.size = size
        self.entries = entries
        self.scores: dict[Measure, list[float]] = {}
        for entry in entries:
            for measure, value in entry.scores:
                self.scores.setdefault(measure, []).append(value)
        self.means = {measure: mean_of(values) for measure, values in self.scores.items()}
        statuses = [one.status for one in entries]
        self.is_settled = len(entries) == size and CellStatus.PENDING not in statuses

    def lost_share(self, measure: Measure) -> float:
        """Of its samples. A person who scores one completed sample need not score the others."""
        if measure.kind is not ScorerKind.HAND:
            return 1 - len(self.scores.get(measure, ())) / self.size
        unscored = (one for one in self.entries if measure.name not in one.by_hand)
        return sum(one.status is not CellStatus.COMPLETED for one in unscored) / self.size

    def change(self, baseline: "CellEntries", measure: Measure) -> ScoreChange | None:
        mean, before = self.means.get(measure), baseline.means.get(measure)
        is_comparable = self is not baseline and self.is_settled and baseline.is_settled
        if mean is None or before is None or not is_comparable:
            return None
        if mean == before:
            return ScoreChange.SAME
        return ScoreChange.BETTER if mean > before else ScoreChange.WORSE


def cells_of(spec: Spec, entries: Sequence[Entry]) -> list[CellEntries]:
    by_variant: list[list[Entry]] = [[] for _ in spec.variants]
    for entry in entries:
        by_variant[entry.sample.key.variant].append(entry)
    return [CellEntries(v.samples, own) for v, own in zip(spec.variants, by_variant, strict=True)]


class Narrowing(NamedTuple):
    """None is any variant, or any scorer."""

    only: RowFilter
    variant: int | None
    measure: Measure | None


def narrowings_of(cells: Sequence[CellEntries]) -> set[Narrowing]:
    """Every one that lists this row."""
    found: list[Narrowing] = []
    for index, cell in enumerate(cells):
        if any(one.went_wrong for one in cell.entries):
            found.append(Narrowing(RowFilter.FAILED, index, None))
        for measure in cell.means:
            change = cell.change(cells[0], measure)
            if change and change is not ScoreChange.SAME:
                found.append(Narrowing(RowFilter(change), index, measure))
    return {
        Narrowing(one.only, variant, measure)
        for one in found
        for variant in (one.variant, None)
        for measure in (one.measure, None)
    }


def shown_cells(
    spec: Spec, entries: Sequence[Entry], names: dict[Measure, str], has_ended: bool
) -> list[Cell]:
    cells, shown = cells_of(spec, entries), []
    for variant, cell in zip(spec.variants, cells, strict=True):
        by_number = {one.sample.key.number: one for one in cell.entries}
        samples = [_shown(by_number.get(number), has_ended) for number in range(cell.size)]
        statuses = {one.status for one in samples}
        spent = sum((one.cost.spent for one in samples), Charge())
        saved = sum((one.cost.saved for one in samples), Charge())
        shown.append(
            Cell(
                variant=variant.name,
                status=next(one for one in CellStatus if one in statuses),
                scores=[
                    CellScore(name, cell.means.get(measure), cell.change(cells[0], measure))
                    for measure, name in names.items()
                ],
                cost=Cost(spent, saved),
                duration_ms=mean_of([s.duration_ms for s in samples if s.duration_ms is not None]),
                samples=samples,
            )
        )
    return shown


def _shown(entry: Entry | None, has_ended: bool) -> ShownSample:
    status = entry.status if entry else CellStatus.PENDING
    status = CellStatus.SKIPPED if has_ended and status is CellStatus.PENDING else status
    if entry is None:
        return ShownSample(None, None, status, Cost(), None)
    sample = entry.sample
    cost = Cost(sample.spent, sample.saved)
    if entry.is_gone:  # what was spent on it stays, so that the rows add up to the totals
        return ShownSample(None, None, status, cost, None)
    return ShownSample(sample, sample.branch_id, status, cost, sample.duration_ms)
