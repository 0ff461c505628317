"""Finding the call at which a run went wrong."""

from enum import Enum
from typing import Annotated, Self

import strawberry
from strawberry import ID, argument, field
from strawberry.scalars import JSON

from branchline.application.sweeps import bisects
from branchline.schema.context import Info, commit_keyed
from branchline.schema.fields import INPUT, Keyed, optional, optional_id, resolver, value
from branchline.schema.history.enums import Status


@strawberry.enum(description="What a bisect came to. Only FOUND names a call.")
class BisectOutcome(Enum):
    FOUND = value("FOUND", "Samples are better with one call made again than with its result kept.")
    NOT_BAD = value("NOT_BAD", "The check passes the run.")
    BAD_FROM_START = value("BAD_FROM_START", "It is bad even with every call made again.")
    NO_DIFFERENCE = value("NO_DIFFERENCE", "The rates do not clearly differ between cuts.")
    AMBIGUOUS = value("AMBIGUOUS", "Several calls cannot be told apart.")
    UNSCORED = value("UNSCORED", "Samples were held or failed, or the check did.")
    UNFINISHED = value("UNFINISHED", "It is at work, paused or cancelled.")


@strawberry.type(description="A call of the run that is bisected.")
class BisectCall:
    name: str = field(description="Its task or module.")
    tokens: list[int] = field(description="Its arm in each fan-out around it.")
    rounds: list[int] = field(description="Its round in each loop, or n for a task's nth call.")
    sequence: int = field(description="That of its start, or else of its result.")
    child_workflow_id: ID | None = field(description="If it is a child, which can be bisected too.")

    @classmethod
    def of(cls, call: bisects.BisectCall) -> Self:
        return cls(
            name=call.name,
            tokens=list(call.tokens),
            rounds=list(call.rounds),
            sequence=call.sequence,
            child_workflow_id=optional_id(call.child_workflow_id),
        )


@strawberry.type(description="One step of a bisect: samples that run again from one cut.")
class Probe:
    position: int = field(description="How many calls' results its samples keep.")
    at_sequence: int = field(description="How many events they keep.")
    call: BisectCall | None = field(
        description="The first that they make again. Null if they keep all, or the run is gone."
    )
    good: int = field(description="The samples that the check passed.")
    bad: int = field(description="Those that it did not.")
    unscored: int = field(description="Those that were held or failed, or whose check failed.")
    branch_ids: list[ID] = field(description="Its samples, which are branches of the run.")

    @classmethod
    def of(cls, probe: bisects.ProbeReport) -> Self:
        return cls(
            position=probe.position,
            at_sequence=probe.at_sequence,
            call=BisectCall.of(probe.call) if probe.call else None,
            good=probe.good,
            bad=probe.bad,
            unscored=probe.unscored,
            branch_ids=list(map(ID, probe.branch_ids)),
        )


@strawberry.type(description="A search for the last call from which a bad run comes out good.")
class Bisect:
    id: ID = field(description="That of its workflow, a sweep, to watch, pause, resume or cancel.")
    status: Status = field(description="That of its workflow.")
    branch_id: ID = field(description="The branch that is bisected.")
    calls: int = field(description="How many of its calls could be at fault.")
    outcome: BisectOutcome = field(description="What it came to.")
    explanation: str = field(description="The same in words, with what to do next.")
    call: BisectCall | None = field(description="The one at fault, if it was FOUND.")
    suspects: list[BisectCall] = field(description="If it is AMBIGUOUS, the first 100 of them.")
    confidence: float | None = field(description="That the fault is in `call`, or in a suspect.")
    probes: list[Probe] = field(description="The evidence, in the order it was gathered.")

    @classmethod
    def of(cls, report: bisects.BisectReport) -> Self:
        outcome, named = BisectOutcome(report.outcome), list(map(BisectCall.of, report.suspects))
        return cls(
            id=ID(report.id),
            status=Status(report.status),
            branch_id=ID(report.branch_id),
            calls=report.calls,
            outcome=outcome,
            explanation=report.explanation,
            call=named[0] if named and outcome is BisectOutcome.FOUND else None,
            suspects=named if outcome is BisectOutcome.AMBIGUOUS else [],
            confidence=report.confidence,
            probes=list(map(Probe.of, report.probes)),
        )


@strawberry.input(description="A bad run, and the check that it does not pass.")
class StartBisectInput(Keyed):
    run: ID = field(description="A branch, or a workflow for its current branch.")
    check: str = field(description="The name of a scorer. True, or 0.5 and above, is good.")
    samples: int | None = optional(f"Branches in each probe; {bisects.DEFAULT_SAMPLES} by default.")
    stand_ins: JSON | None = optional(
        "By name, the result of an effect, a question or a message that cannot be reused."
    )
    concurrency: int | None = optional("Samples at once; by default all of a probe's.")
    max_cost: float | None = optional("Dollars at which it starts no more, and pauses.")


@strawberry.type
class BisectQueries:
    @resolver("What a bisect has found so far, or null if there is none such that you can read.")
    async def bisect(
        self, info: Info, id: Annotated[ID, argument(description="Its workflow's id.")]
    ) -> Bisect | None:
        report = await info.context.read_as_caller(info.context.sweeps.bisects.report, id)
        return Bisect.of(report) if report else None


@strawberry.type
class BisectMutations:
    @resolver(
        "Look for the call at which a run went wrong, on branches that never become current and "
        "make no effect. It returns at once."
    )
    async def start_bisect(self, info: Info, input: Annotated[StartBisectInput, INPUT]) -> Bisect:
        asked = bisects.BisectRequest(
            input.run,
            input.check,
            bisects.DEFAULT_SAMPLES if input.samples is None else input.samples,
            input.stand_ins,
            input.concurrency,
            input.max_cost,
        )
        return Bisect.of(await commit_keyed(info, input, info.context.sweeps.bisects.start, asked))
