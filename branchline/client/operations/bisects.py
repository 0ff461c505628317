"""The client's operations that find the call at which a run went wrong."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from branchline.client.bisect_values import Bisect
from branchline.client.operations.execution import ExecutionOperations
from branchline.client.operations.references import BranchRef
from branchline.client.operations.sweeps import given_as_json, task_name


class BisectOperations(ExecutionOperations):
    async def bisect(
        self,
        run: BranchRef,
        *,
        check: str | Callable[..., Any],
        samples: int | None = None,
        stand_ins: Mapping[str, Any] | None = None,
        concurrency: int | None = None,
        max_cost: float | None = None,
        wait: bool = True,
        idempotency_key: str | None = None,
    ) -> Bisect:
        """Find the last call from which a bad run comes out good when it is run again.

        `check` is a scorer, and each probe has `samples` branches, 5 by default. It waits until
        the bisect ends, or pauses at `max_cost`. Wait for, resume or cancel its `id` as a sweep's.
        """
        started = await self._mutate(
            "startBisect",
            Bisect,
            run=await self._id(run),
            check=task_name(check, "check"),
            samples=samples,
            stand_ins=given_as_json(stand_ins, "standIns"),
            concurrency=concurrency,
            max_cost=None if max_cost == math.inf else max_cost,
            idempotency_key=idempotency_key,
        )
        if not wait:
            return started
        await self.wait(started.id)
        return await self.bisect_results(started)

    async def bisect_results(self, bisect: Bisect | str) -> Bisect:
        """What a bisect has found so far."""
        bisect_id = bisect if isinstance(bisect, str) else bisect.id
        return await self._query("bisect(id: ID!)", Bisect, id=bisect_id)
