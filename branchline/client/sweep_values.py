"""A sweep's results, as the client returns them. Names are those of the GraphQL API."""

from msgspec import Struct

from branchline.client.values import Cost
from branchline.domain.history.events import Status
from branchline.domain.sweeps.results import CellStatus, ScoreChange, ScorerKind, Verdict


class _Value(Struct, frozen=True, rename="camel"):
    pass


class Score(_Value, frozen=True):
    name: str
    value: float | None
    """None if the scorer failed, and then `note` says why."""
    note: str | None
    by_hand: bool


class SweepScorer(_Value, frozen=True):
    name: str
    kind: ScorerKind
    is_yes_no: bool


class ScoreComparison(_Value, frozen=True):
    """Against the baseline, run by run. `low` and `high` bound the mean `difference`."""

    better: int
    worse: int
    same: int
    missing: int
    difference: float | None
    low: float | None
    high: float | None
    verdict: Verdict


class ScoreSummary(_Value, frozen=True):
    scorer: str
    mean: float | None
    scored: int
    unscored: int
    comparison: ScoreComparison | None


class SweepVariant(_Value, frozen=True):
    """The counts are of samples."""

    name: str
    is_baseline: bool
    pending: int
    completed: int
    failed: int
    held: int
    skipped: int
    cost: Cost
    mean_duration_ms: float | None
    scores: list[ScoreSummary]


class SweepResults(_Value, frozen=True):
    id: str
    status: Status
    pause_reason: str | None
    max_cost: float | None
    cost: Cost
    runs: int
    samples: int
    pending: int
    scorers: list[SweepScorer]
    variants: list[SweepVariant]
    """The baseline is the first."""
    confidence: float
    comparisons: int
    winner: str | None


class SweepSample(_Value, frozen=True):
    branch_id: str | None
    status: CellStatus
    cost: Cost
    duration_ms: float | None
    scores: list[Score]
    problem: str | None


class CellScore(_Value, frozen=True):
    scorer: str
    mean: float | None
    change: ScoreChange | None


class SweepCell(_Value, frozen=True):
    variant: str
    status: CellStatus
    scores: list[CellScore]
    cost: Cost
    duration_ms: float | None
    samples: list[SweepSample]


class SweepRow(_Value, frozen=True):
    number: int
    workflow_id: str | None
    """None once the run is deleted."""
    title: str | None
    cells: list[SweepCell]
