"""What a sweep's totals show: each variant against the baseline, and whether any has won."""

from branchline.domain.calls.costs import Charge, Cost
from branchline.domain.history.events import Status
from branchline.domain.sweeps.results import (
    CellStatus,
    Comparison,
    Scorer,
    ScorerKind,
    ScoreSummary,
    Summary,
    VariantSummary,
    Verdict,
)
from branchline.domain.sweeps.rows import NO_FAILURE, Measure
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.statistics import UNIT, Differences, largest_in
from branchline.domain.sweeps.totals import MeasureTotals, Scores, Totals, pair


def measures_of(spec: Spec, totals: Totals) -> dict[Measure, str]:
    """Those that the table shows, in its order, and what it calls each."""
    names = {Measure(ScorerKind.TASK, name): name for name in spec.scorers}
    by_hand = totals.measures.get(ScorerKind.HAND, {})
    taken = {*spec.scorers, NO_FAILURE.name}
    for name in sorted(by_hand, key=lambda one: (one.casefold(), one)):
        names[Measure(ScorerKind.HAND, name)] = shown = _unused(name, taken, "by hand")
        taken.add(shown)
    if any(one.zeros for one in totals.of(NO_FAILURE).columns.values()):
        names[NO_FAILURE] = _unused(NO_FAILURE.name, {*spec.scorers}, "built in")
    return names


def _unused(name: str, taken: set[str], mark: str) -> str:
    return _unused(f"{name} ({mark})", taken, mark) if name in taken else name


class _Evidence:
    """On one scorer."""

    def __init__(self, totals: MeasureTotals, comparisons: int) -> None:
        self.totals = totals
        self._comparisons = comparisons
        self.is_yes_no = all(one.zeros + one.ones == one.samples for one in totals.columns.values())

    def is_higher(self, column: int, other: int) -> bool:
        differences, largest = self._between(column, other)
        return differences.is_clearly_higher(largest, self._comparisons)

    def may_be_lower(self, column: int, other: int) -> bool:
        """Missing scores must not hide a loss on one scorer behind a gain on another."""
        differences, largest = self._between(column, other)
        is_lower_at_worst = differences.is_lower_at_worst(largest, self._comparisons)
        return is_lower_at_worst or self.is_higher(other, column)

    def comparison(self, column: int) -> Comparison:
        found, largest = self._between(column, 0)
        low, high = found.interval(largest, self._comparisons) or (None, None)
        if self.is_yes_no and low is not None and high is not None:
            low, high = max(low, -1.0), min(high, 1.0)
        verdict = Verdict.UNCLEAR
        if self.is_higher(column, 0):
            verdict = Verdict.BETTER
        elif self.is_higher(0, column):
            verdict = Verdict.WORSE
        counts = found.higher, found.lower, found.same, found.missing
        return Comparison(*counts, found.mean, low, high, verdict)

    def _between(self, column: int, other: int) -> tuple[Differences, float]:
        sizes = self.totals.sizes.get(pair(max(column, other), min(column, other)), ())
        largest = 1.0 if self.is_yes_no else largest_in(sizes)
        return self.totals.differences.get(pair(column, other), Differences()), largest


def summarise(spec: Spec, totals: Totals, status: Status) -> Summary:
    names = measures_of(spec, totals)
    compared = [
        measure
        for measure in names
        if any(one.pairs > 1 for one in totals.of(measure).differences.values())
    ]
    comparisons = len(compared) * (len(spec.variants) - 1)
    evidence = {one: _Evidence(totals.of(one), max(comparisons, 1)) for one in names}
    by_name = {names[measure]: one for measure, one in evidence.items()}
    variants = [_variant(spec, totals, n, by_name, status) for n in range(len(spec.variants))]
    # Whoever stops a sweep when it looks good would find a winner far more often than there is one.
    is_whole = status is Status.COMPLETED and len(variants) > 1
    winner = _winner(len(variants), [*evidence.values()]) if is_whole else None
    ran = totals.columns if spec.is_of_inputs else totals.columns[1:]
    spent = sum([*(one.spent for one in ran), *(one.scoring for one in totals.columns)], Charge())
    cause = totals.pause_cause if status is Status.PAUSED else None
    return Summary(
        runs=len(spec.rows),
        scorers=[Scorer(names[one], one.kind, evidence[one].is_yes_no) for one in names],
        variants=variants,
        comparisons=comparisons,
        winner=None if winner is None else variants[winner].name,
        cost=Cost(spent, sum((one.saved for one in ran), Charge())),
        max_cost=totals.max_cost,
        pause_reason=cause.explanation if cause else None,
    )


def _variant(
    spec: Spec, totals: Totals, index: int, evidence: dict[str, _Evidence], status: Status
) -> VariantSummary:
    variant, column = spec.variants[index], totals.columns[index]
    samples = {one: column.statuses.get(one, 0) for one in CellStatus}
    left = variant.samples * len(spec.rows) - sum(samples.values())
    samples[CellStatus.SKIPPED if status.has_ended else CellStatus.PENDING] += left
    settled, scores = len(spec.rows) if status.has_ended else column.settled, []
    for name, one in evidence.items():
        own = one.totals.columns.get(index, Scores())
        mean = own.total / (own.cells * UNIT) if own.cells else None
        comparison = one.comparison(index) if index else None
        scores.append(ScoreSummary(name, mean, own.cells, settled - own.cells, comparison))
    completed = samples[CellStatus.COMPLETED]
    return VariantSummary(
        name=variant.name,
        is_baseline=not index,
        samples=samples,
        cost=Cost(column.spent, column.saved),
        mean_duration_ms=column.microseconds / completed / 1000 if completed else None,
        scores=scores,
    )


def _winner(columns: int, evidence: list[_Evidence]) -> int | None:
    """Beating the baseline is not enough: two variants that are the same fix would both do that."""

    def beats(column: int, other: int) -> bool:
        is_higher = any(one.is_higher(column, other) for one in evidence)
        return is_higher and not any(one.may_be_lower(column, other) for one in evidence)

    for column in range(columns):
        if all(beats(column, other) for other in range(columns) if other != column):
            return column
    return None
