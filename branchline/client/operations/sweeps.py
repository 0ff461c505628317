"""The client's operation that starts a sweep."""

import math
from collections.abc import AsyncIterable, Callable, Iterable, Mapping, Sequence
from typing import Any

from branchline.application.functions.declarations import Task, declaration_of, workflow_of
from branchline.application.functions.values import as_json
from branchline.client.documents import as_variables
from branchline.client.operations.history import HistoryOperations
from branchline.client.operations.references import (
    BranchRef,
    DefinitionRef,
    new_events,
    optional_id_of,
)
from branchline.client.values import Branch, Workflow
from branchline.client.variants import Variant
from branchline.domain.errors import BadInput, BranchlineError
from branchline.domain.json_values import Json


class SweepOperations(HistoryOperations):
    async def sweep(
        self,
        runs: Iterable[BranchRef] | AsyncIterable[BranchRef] | None = None,
        *,
        variants: Sequence[Variant],
        inputs: Iterable[Any] | None = None,
        definition: DefinitionRef | Callable[..., Any] | None = None,
        scorers: Sequence[str | Callable[..., Any]] = (),
        concurrency: int | None = None,
        max_cost: float | None = None,
        title: str | None = None,
        idempotency_key: str | None = None,
    ) -> Workflow:
        """Try each variant on each run, or on each input of a definition, and score the branches.

        It returns at once. Wait for it, pause it or cancel it as any workflow. Scorers are tasks.
        At `max_cost` dollars it starts no more, and pauses.
        """
        given = []
        for index, variant in enumerate(_listed(variants)):
            try:
                given.append(await self._variant_input(variant))
            except BranchlineError as error:
                raise error.within(f"variants[{index}]") from None
        if isinstance(runs, AsyncIterable):
            runs = [one async for one in runs]
        return await self._mutate(
            "startSweep",
            Workflow,
            runs=None if runs is None else [await self._id(one) for one in _listed(runs)],
            inputs=None if inputs is None else _each_as_json(inputs),
            definition_id=await self._definition_id(definition),
            variants=given,
            scorers=[task_name(one, f"scorers[{i}]") for i, one in enumerate(_listed(scorers))],
            concurrency=concurrency,
            max_cost=None if max_cost == math.inf else max_cost,
            title=title,
            idempotency_key=idempotency_key,
        )

    async def _variant_input(self, variant: object) -> dict[str, Json]:
        if not isinstance(variant, Variant):
            raise BadInput(f'Expected a Variant("name", …), got a {type(variant).__name__}.')
        again = () if isinstance(variant.again, bool) else _listed(variant.again)
        return as_variables(
            {
                "name": variant.name,
                "input": given_as_json(variant.input, "input"),
                "definition_id": await self._definition_id(variant.definition),
                "inject": new_events(variant.inject, "inject"),
                "samples": variant.samples,
                "again": [task_name(one, "again", of_task=False) for one in again],
                "all_again": variant.again is True,
                "stand_ins": given_as_json(variant.stand_ins, "standIns"),
            }
        )

    async def _definition_id(
        self, definition: DefinitionRef | Callable[..., Any] | None
    ) -> str | None:
        if callable(definition):
            definition = await self._definition_of(workflow_of(definition, "definition"))
        return optional_id_of(definition)


def _listed(items: Any) -> list[Any]:
    """One alone stands for a list of it."""
    is_one = isinstance(items, str | Mapping | Branch | Workflow) or not isinstance(items, Iterable)
    return [items] if is_one else list(items)


def _each_as_json(inputs: Iterable[Any]) -> list[Json]:
    found = [given_as_json(one, f"inputs[{index}]") for index, one in enumerate(_listed(inputs))]
    if None in found:
        raise BadInput("Expected an object of arguments.", field=f"inputs[{found.index(None)}]")
    return found


def given_as_json(value: object, field: str) -> Json:
    try:
        return as_json(dict(value) if isinstance(value, Mapping) else value)
    except BranchlineError as error:
        raise error.within(field) from None


def task_name(given: object, field: str, *, of_task: bool = True) -> str:
    if isinstance(given, str):
        return given
    declared = declaration_of(given)
    if declared is None or (of_task and not isinstance(declared, Task)):
        name = getattr(given, "__name__", type(given).__name__)
        raise BadInput(f"{name} lacks the decorator @app.task.", field=field)
    return declared.name
