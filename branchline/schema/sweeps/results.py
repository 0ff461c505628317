"""Reading a sweep's results, and scoring a branch by hand."""

from typing import Annotated, Self

import strawberry
from strawberry import ID, argument, field

from branchline.application.sweep_results.tables import SweepTable
from branchline.domain.sweeps import results
from branchline.domain.sweeps.statistics import CONFIDENCE
from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info, commit_keyed
from branchline.schema.execution.runs import Cost
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.enums import Status
from branchline.schema.history.tree import Branch, Workflow
from branchline.schema.sweeps.table import RowFilter, SweepRow, SweepScorer, SweepVariant


@strawberry.type(description="Variants tried on runs: a table, and what it shows so far.")
class Sweep:
    table: strawberry.Private[SweepTable]
    id: ID = field(description="That of `workflow`.")
    workflow: Workflow = field(description="It has the title, and is what is watched and steered.")
    status: Status = field(description="That of `workflow`.")
    pause_reason: str | None = field(description="Why it paused itself, if it did.")
    max_cost: float | None = field(description="Its spending limit, in US dollars.")
    cost: Cost = field(description="Of the samples that it ran, and of all the scoring.")
    runs: int = field(description="How many rows it has.")
    samples: int = field(description="How many samples all its cells have, the baseline's too.")
    pending: int = field(description="How many of those are PENDING.")
    scorers: list[SweepScorer] = field(description="Its tasks, then the others.")
    variants: list[SweepVariant] = field(description="Its columns. The baseline is the first.")
    confidence: float = field(description="That all the intervals hold together: 0.95.")
    comparisons: int = field(description="How many intervals share that confidence.")
    winner: str | None = field(
        description="Once it has completed, the column that is clearly better than each other one "
        "on some scorer, and clearly worse on none. It may be the baseline."
    )

    @classmethod
    def of(cls, table: SweepTable) -> Self:
        summary = table.summary
        return cls(
            table=table,
            id=ID(table.workflow.id),
            workflow=Workflow.of(table.workflow),
            status=Status(table.status),
            pause_reason=summary.pause_reason,
            max_cost=summary.max_cost,
            cost=Cost.of(table.cost),
            runs=summary.runs,
            samples=sum(sum(one.samples.values()) for one in summary.variants),
            pending=sum(one.samples[results.CellStatus.PENDING] for one in summary.variants),
            scorers=[*map(SweepScorer.of, summary.scorers)],
            variants=[*map(SweepVariant.of, summary.variants)],
            confidence=CONFIDENCE,
            comparisons=summary.comparisons,
            winner=summary.winner,
        )

    @resolver("Its rows, in the order of its runs.")
    async def rows(
        self,
        info: Info,
        first: First = None,
        after: After = None,
        only: Annotated[RowFilter | None, argument(description="Only rows like this.")] = None,
        variant: Annotated[str | None, argument(description="With `only`: in this one.")] = None,
        scorer: Annotated[str | None, argument(description="With `only`: by this one.")] = None,
        offset: Annotated[int, argument(description="How many rows to skip first.")] = 0,
    ) -> Connection[SweepRow]:
        wanted = results.RowFilter(only.name) if only else None
        page = self.table.rows(first, after, wanted, variant, scorer, offset)
        return Connection.of(page, SweepRow.of)


@strawberry.input(description="A branch of yours, and what you make of it.")
class ScoreBranchInput(Keyed):
    branch_id: ID = field(description="The branch.")
    name: str = field(description="What is scored, such as `helpful`. It replaces an earlier one.")
    value: float | None = optional("Higher is better. With none, the score is taken back.")
    note: str | None = optional("Why.")


@strawberry.type
class ResultQueries:
    @resolver("A sweep's results, or null if there is no such sweep that you can read.")
    async def sweep(
        self, info: Info, id: Annotated[ID, argument(description="Its workflow's id.")]
    ) -> Sweep | None:
        table = await info.context.read_as_caller(info.context.sweep_results.table, id)
        return Sweep.of(table) if table else None


@strawberry.type
class ScoreMutations:
    @resolver("Score a branch by hand. Every sweep that has the branch shows it as a scorer.")
    async def score_branch(self, info: Info, input: Annotated[ScoreBranchInput, INPUT]) -> Branch:
        score = info.context.history.hand_scoring.score
        given = (input.branch_id, input.name, input.value, input.note)
        return Branch.of(await commit_keyed(info, input, score, *given))
