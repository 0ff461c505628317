"""The table of a sweep, as its readers are given it."""

from enum import StrEnum

from msgspec import Struct

from branchline.domain.calls.costs import Cost
from branchline.domain.sweeps.samples import Sample


class CellStatus(StrEnum):
    """In the order in which one sample speaks for its whole cell."""

    PENDING = "PENDING"
    FAILED = "FAILED"
    HELD = "HELD"
    SKIPPED = "SKIPPED"
    COMPLETED = "COMPLETED"


class ScoreChange(StrEnum):
    BETTER = "BETTER"
    WORSE = "WORSE"
    SAME = "SAME"


class Verdict(StrEnum):
    BETTER = "BETTER"
    WORSE = "WORSE"
    UNCLEAR = "UNCLEAR"


class ScorerKind(StrEnum):
    TASK = "TASK"
    HAND = "HAND"
    BUILT_IN = "BUILT_IN"


class RowFilter(StrEnum):
    BETTER = "BETTER"
    WORSE = "WORSE"
    FAILED = "FAILED"


class Scorer(Struct, frozen=True):
    name: str
    kind: ScorerKind
    is_yes_no: bool


class Comparison(Struct, frozen=True):
    better: int
    worse: int
    same: int
    missing: int
    difference: float | None
    low: float | None
    high: float | None
    verdict: Verdict


class ScoreSummary(Struct, frozen=True):
    scorer: str
    mean: float | None
    scored: int
    unscored: int
    comparison: Comparison | None


class VariantSummary(Struct, frozen=True):
    name: str
    is_baseline: bool
    samples: dict[CellStatus, int]
    cost: Cost
    mean_duration_ms: float | None
    scores: list[ScoreSummary]


class Summary(Struct, frozen=True):
    runs: int
    scorers: list[Scorer]
    variants: list[VariantSummary]
    comparisons: int
    winner: str | None
    cost: Cost
    max_cost: float | None
    pause_reason: str | None


class ShownSample(Struct, frozen=True):
    record: Sample | None
    """None if it was never started, or has been deleted."""
    branch_id: str | None
    status: CellStatus
    cost: Cost
    duration_ms: float | None


class CellScore(Struct, frozen=True):
    scorer: str
    mean: float | None
    change: ScoreChange | None


class Cell(Struct, frozen=True):
    variant: str
    status: CellStatus
    scores: list[CellScore]
    cost: Cost
    duration_ms: float | None
    samples: list[ShownSample]


class TableRow(Struct, frozen=True):
    number: int
    workflow_id: str | None
    cells: list[Cell]
