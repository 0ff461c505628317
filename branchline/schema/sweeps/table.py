"""The parts of a sweep's table: its variants' summaries, and its rows."""

from enum import Enum
from typing import Self

import strawberry
from strawberry import ID, field

from branchline.domain.sweeps import results
from branchline.schema.context import Info
from branchline.schema.execution.runs import Cost
from branchline.schema.fields import optional_id, resolver, value
from branchline.schema.history.scores import Score
from branchline.schema.history.tree import Branch, Workflow, heading_of


@strawberry.enum(description="Where a sample stands. A cell has the first that any of its own has.")
class SampleStatus(Enum):
    PENDING = value("PENDING", "Not started, still running, or being scored.")
    FAILED = value("FAILED", "It failed, or could not be started.")
    HELD = value("HELD", "It stopped at an effect or a question.")
    SKIPPED = value("SKIPPED", "It was cancelled or deleted, or the sweep ended first.")
    COMPLETED = value("COMPLETED", "It has a result.")


@strawberry.enum(description="How one cell's score stands against the baseline's. It may be noise.")
class ScoreChange(Enum):
    BETTER = value("BETTER", "Higher.")
    WORSE = value("WORSE", "Lower.")
    SAME = value("SAME", "Equal.")


@strawberry.enum(description="What all the runs together show.")
class Verdict(Enum):
    BETTER = value("BETTER", "Higher, even with its missing scores counted against it.")
    WORSE = value("WORSE", "Lower, even with the baseline's missing scores counted against that.")
    UNCLEAR = value("UNCLEAR", "No clear difference, which does not show that there is none.")


@strawberry.enum(description="Where scores come from.")
class ScorerKind(Enum):
    TASK = value("TASK", "A task that the sweep called.")
    HAND = value("HAND", "`scoreBranch`.")
    BUILT_IN = value("BUILT_IN", "`no failure`, which is there once any sample has failed.")


@strawberry.enum(description="Which rows to list.")
class RowFilter(Enum):
    BETTER = value("BETTER", "With a score above the baseline's.")
    WORSE = value("WORSE", "With a score below the baseline's.")
    FAILED = value("FAILED", "With a sample that failed or was held, or whose scorer failed.")


@strawberry.type(description="One measure of a sweep's cells.")
class SweepScorer:
    name: str = field(description="Unique in its sweep. One by hand may have ` (by hand)` added.")
    kind: ScorerKind = field(description="Where its scores come from.")
    is_yes_no: bool = field(description="Whether all its scores so far are 0 or 1.")

    @classmethod
    def of(cls, scorer: results.Scorer) -> Self:
        return cls(name=scorer.name, kind=ScorerKind(scorer.kind), is_yes_no=scorer.is_yes_no)


@strawberry.type(description="A variant against the baseline, run by run, on one scorer.")
class ScoreComparison:
    better: int = field(description="Runs where its mean score is higher.")
    worse: int = field(description="Runs where it is lower.")
    same: int = field(description="Runs where it is equal.")
    missing: int = field(description="Runs where only the baseline has a score.")
    difference: float | None = field(description="The mean, over the runs where both have a score.")
    low: float | None = field(description="The interval's lower end. Null with too little data.")
    high: float | None = field(description="Its upper end.")
    verdict: Verdict = field(description="Missing scores can make it UNCLEAR despite the interval.")

    @classmethod
    def of(cls, one: results.Comparison) -> Self:
        return cls(
            better=one.better,
            worse=one.worse,
            same=one.same,
            missing=one.missing,
            difference=one.difference,
            low=one.low,
            high=one.high,
            verdict=Verdict(one.verdict),
        )


@strawberry.type(description="How a variant did on one scorer.")
class ScoreSummary:
    scorer: str = field(description="The scorer's name.")
    mean: float | None = field(description="Over the cells that have a score.")
    scored: int = field(description="How many cells have one.")
    unscored: int = field(description="How many have none, and are not pending.")
    comparison: ScoreComparison | None = field(description="Null for the baseline.")

    @classmethod
    def of(cls, one: results.ScoreSummary) -> Self:
        return cls(
            scorer=one.scorer,
            mean=one.mean,
            scored=one.scored,
            unscored=one.unscored,
            comparison=ScoreComparison.of(one.comparison) if one.comparison else None,
        )


@strawberry.type(description="A column of a sweep's table, summed up.")
class SweepVariant:
    name: str = field(description="Unique in its sweep.")
    is_baseline: bool = field(description="Whether the others are measured against it.")
    pending: int = field(description="How many of its samples are PENDING.")
    completed: int = field(description="How many are COMPLETED.")
    failed: int = field(description="How many are FAILED.")
    held: int = field(description="How many are HELD.")
    skipped: int = field(description="How many are SKIPPED.")
    cost: Cost = field(description="Of its samples that have stopped, without their scoring.")
    mean_duration_ms: float | None = field(description="Of its completed samples.")
    scores: list[ScoreSummary] = field(description="In the order of the sweep's `scorers`.")

    @classmethod
    def of(cls, one: results.VariantSummary) -> Self:
        return cls(
            name=one.name,
            is_baseline=one.is_baseline,
            **{status.lower(): count for status, count in one.samples.items()},
            cost=Cost.of(one.cost),
            mean_duration_ms=one.mean_duration_ms,
            scores=[*map(ScoreSummary.of, one.scores)],
        )


@strawberry.type(description="One branch of a cell.")
class SweepSample:
    sample: strawberry.Private[results.ShownSample]
    branch_id: ID | None = field(description="Null if it has no branch, or no longer has.")
    status: SampleStatus = field(description="Where it stands.")
    cost: Cost = field(description="As the sweep found it, without the scoring.")
    duration_ms: float | None = field(description="How long its branch took.")

    @classmethod
    def of(cls, one: results.ShownSample) -> Self:
        return cls(
            sample=one,
            branch_id=optional_id(one.branch_id),
            status=SampleStatus(one.status),
            cost=Cost.of(one.cost),
            duration_ms=one.duration_ms,
        )

    @resolver("Its branch, if you can read that.")
    async def branch(self, info: Info) -> Branch | None:
        found = await info.context.branches.load(self.branch_id) if self.branch_id else None
        return Branch.named(found) if found else None

    @resolver("Its scores with their notes, by hand too. Each sample's take a read of their own.")
    async def scores(self, info: Info) -> list[Score]:
        if (record := self.sample.record) is None:
            return []
        read = info.context.sweep_results.scores
        by_scorer, by_hand = await info.context.read_as_caller(read, record)
        return [
            Score(name=name, value=one.value, note=one.error or one.note, by_hand=False)
            for name, one in by_scorer.items()
        ] + [*map(Score.of, by_hand)]

    @resolver("Why it failed, or what holds it. This takes a read too.")
    async def problem(self, info: Info) -> str | None:
        if (record := self.sample.record) is None or self.status is SampleStatus.COMPLETED:
            return None
        return await info.context.read_as_caller(info.context.sweep_results.problem, record)


@strawberry.type(description="A cell's score from one scorer.")
class CellScore:
    scorer: str = field(description="The scorer's name.")
    mean: float | None = field(description="Over its samples that have one.")
    change: ScoreChange | None = field(description="Null unless it and the baseline have a score.")

    @classmethod
    def of(cls, one: results.CellScore) -> Self:
        change = ScoreChange(one.change) if one.change else None
        return cls(scorer=one.scorer, mean=one.mean, change=change)


@strawberry.type(description="One run under one variant.")
class SweepCell:
    variant: str = field(description="The variant's name.")
    status: SampleStatus = field(description="COMPLETED only if all its samples are.")
    scores: list[CellScore] = field(description="In the order of the sweep's `scorers`.")
    cost: Cost = field(description="Of all its samples.")
    duration_ms: float | None = field(description="The mean of its samples'.")
    samples: list[SweepSample] = field(description="Its branches.")

    @classmethod
    def of(cls, one: results.Cell) -> Self:
        return cls(
            variant=one.variant,
            status=SampleStatus(one.status),
            scores=[*map(CellScore.of, one.scores)],
            cost=Cost.of(one.cost),
            duration_ms=one.duration_ms,
            samples=[*map(SweepSample.of, one.samples)],
        )


@strawberry.type(description="One run under every variant.")
class SweepRow:
    number: int = field(description="Its place among the runs or the inputs, from 1.")
    workflow_id: ID | None = field(description="Null once the run is deleted.")
    cells: list[SweepCell] = field(description="In the order of the sweep's `variants`.")

    @classmethod
    def of(cls, one: results.TableRow) -> Self:
        cells = [*map(SweepCell.of, one.cells)]
        return cls(number=one.number, workflow_id=optional_id(one.workflow_id), cells=cells)

    @resolver("That of `workflow`.")
    async def title(self, info: Info) -> str | None:
        found = await info.context.workflows.load(self.workflow_id) if self.workflow_id else None
        return (await heading_of(info, found)).title if found else None

    @resolver("The run, if you can read it.")
    async def workflow(self, info: Info) -> Workflow | None:
        found = await info.context.workflows.load(self.workflow_id) if self.workflow_id else None
        return Workflow.of(found) if found else None
