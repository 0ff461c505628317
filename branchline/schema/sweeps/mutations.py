"""Starting a sweep, and giving it another spending limit."""

import math
from typing import Annotated

import strawberry
from strawberry import ID, field
from strawberry.scalars import JSON

from branchline.application.sweeps.starting import SweepRequest
from branchline.domain.history.events import EventType
from branchline.domain.json_values import Json
from branchline.domain.sweeps.spec import DEFAULT_CONCURRENCY, Injection, Variant
from branchline.schema.context import Info, commit, commit_keyed
from branchline.schema.fields import INPUT, Keyed, optional, resolver
from branchline.schema.history.mutations import EventInput
from branchline.schema.history.tree import Branch, Workflow


@strawberry.input(description="A change to try. With only a name, it is today's code.")
class VariantInput:
    name: str = field(description="The heading of its column.")
    input: JSON | None = optional("An object whose keys take the place of those in each input.")
    definition_id: ID | None = optional("By default, the latest version of each run's own.")
    inject: list[EventInput] | None = optional("Events to start each of its branches with.")
    samples: int | None = optional(
        "Branches for each run; 1 by default. With more, and no other change, all calls are "
        "made again."
    )
    again: list[str] | None = optional("Tasks or modules whose results are not reused.")
    all_again: bool | None = optional("Reuse no call's result. An effect is never made again.")
    stand_ins: JSON | None = optional(
        "By name, the result of an effect, a question or a message that cannot be reused."
    )

    def variant(self) -> Variant:
        inject = tuple(
            Injection(EventType(one.type.name), one.step_id, one.module_name, one.data)
            for one in self.inject or ()
        )
        changes: Json = self.input
        stand_ins: Json = {} if self.stand_ins is None else self.stand_ins
        return Variant(
            self.name,
            1 if self.samples is None else self.samples,
            changes,
            self.definition_id,
            inject,
            bool(self.all_again) or tuple(self.again or ()),
            stand_ins,
        )


@strawberry.input(description="Variants to try, on runs or on inputs.")
class StartSweepInput(Keyed):
    runs: list[ID] | None = optional("Branches, or workflows for their current branches.")
    inputs: list[JSON] | None = optional(
        "Instead of `runs`: the first variant starts a run for each of these objects. "
        "A key `expected` is kept for the scorers."
    )
    definition_id: ID | None = optional("What to run the inputs with.")
    variants: list[VariantInput] = field(description="At least one.")
    scorers: list[str] | None = optional("The names of tasks that score each branch.")
    concurrency: int | None = optional(f"Samples at once; {DEFAULT_CONCURRENCY} by default.")
    max_cost: float | None = optional("Dollars at which it starts no more, and pauses.")
    title: str | None = optional("Its name for people.")


@strawberry.input(description="A sweep, and its new spending limit.")
class ResumeSweepInput(Keyed):
    branch_id: ID = field(description="The sweep's one branch.")
    max_cost: float | None = optional("Dollars, counting what it has spent. Null is no limit.")


@strawberry.type
class SweepMutations:
    @resolver(
        "Try variants on many runs, as branches that never become current and make no effect. "
        "It returns at once, as a workflow to watch, pause, resume or cancel."
    )
    async def start_sweep(self, info: Info, input: Annotated[StartSweepInput, INPUT]) -> Workflow:
        asked = SweepRequest(
            [one.variant() for one in input.variants],
            input.runs,
            input.inputs,
            input.definition_id,
            input.scorers or (),
            DEFAULT_CONCURRENCY if input.concurrency is None else input.concurrency,
            input.max_cost,
            input.title,
        )
        start = info.context.sweeps.starting.start
        return Workflow.of(await commit_keyed(info, input, start, asked))

    @resolver("Let a sweep carry on with another spending limit. `resume` keeps the one it has.")
    async def resume_sweep(self, info: Info, input: Annotated[ResumeSweepInput, INPUT]) -> Branch:
        resume, key = info.context.sweeps.controls.resume, info.context.key(input.idempotency_key)
        limit = math.inf if input.max_cost is None else input.max_cost
        return Branch.of(await commit(info, resume, input.branch_id, key, limit))
