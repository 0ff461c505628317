"""The client's operations that read a sweep's results, and score a branch by hand."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Literal

from msgspec import Struct

from branchline.application.storage.paging import MAX_PAGE_SIZE
from branchline.client.operations.references import BranchRef, WorkflowRef, id_of
from branchline.client.operations.resolving import Resolving
from branchline.client.sweep_values import Score, SweepResults, SweepRow
from branchline.domain.errors import BadInput, quoted
from branchline.domain.sweeps.results import RowFilter

_ROWS = (
    "sweep(id: ID!)"
    ".rows(first: Int, after: String, only: RowFilter, variant: String, scorer: String)"
)
# Each takes a read or two, of which a query has a limited number.
_SAMPLES_A_PAGE = 300


class _Size(Struct):
    runs: int
    samples: int


class _Scored(Struct):
    scores: list[Score]


class ResultOperations(Resolving):
    async def sweep_results(self, sweep: WorkflowRef) -> SweepResults:
        """How each variant has done against the baseline so far, and whether any has won."""
        return await self._query("sweep(id: ID!)", SweepResults, id=id_of(sweep))

    async def sweep_rows(
        self,
        sweep: WorkflowRef,
        *,
        only: Literal["better", "worse", "failed"] | None = None,
        variant: str | None = None,
        scorer: str | None = None,
        limit: int | None = None,
    ) -> AsyncGenerator[SweepRow]:
        """A sweep's runs under every variant, a page at a time. The other names narrow `only`."""
        if only is not None and str(only).upper() not in RowFilter.__members__:
            raise BadInput(f"Give better, worse or failed, not {quoted(only)}.", field="only")
        size = await self._query("sweep(id: ID!)", _Size, id=id_of(sweep))
        left = size.runs if limit is None else limit
        first = min(max(_SAMPLES_A_PAGE * size.runs // size.samples, 1), MAX_PAGE_SIZE, left)
        narrowed = {"only": only and only.upper(), "variant": variant, "scorer": scorer}
        pages = self._pages(_ROWS, SweepRow, id=id_of(sweep), first=first, **narrowed)
        async with aclosing(pages):
            async for page in pages:
                for row in page[:left]:
                    yield row
                if (left := left - len(page)) <= 0:
                    return

    async def score(
        self,
        branch: BranchRef,
        name: str,
        value: float | bool | None,
        *,
        note: str | None = None,
        idempotency_key: str | None = None,
    ) -> list[Score]:
        """Score a branch by hand, or with None take that back. Returns all its scores by hand."""
        fields = {"name": name, "value": float(value) if isinstance(value, bool) else value}
        scored = await self._mutate(
            "scoreBranch",
            _Scored,
            branch_id=await self._branch_id(branch),
            note=note,
            idempotency_key=idempotency_key,
            **fields,
        )
        return scored.scores
