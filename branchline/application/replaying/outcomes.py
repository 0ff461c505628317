"""What a replay finds. docs/reference/replay.md describes the same, as JSON."""

from enum import StrEnum

from msgspec import Struct

from branchline.domain.history.events import Draft, Event, EventType, Status
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_values import Json


class Verdict(StrEnum):
    SAME = "SAME"
    FIXED = "FIXED"
    DIFFERENT = "DIFFERENT"
    REFUSED = "REFUSED"

    @property
    def passes(self) -> bool:
        return self in (Verdict.SAME, Verdict.FIXED)


class Change(StrEnum):
    INPUT_CHANGED = "INPUT_CHANGED"
    CODE_CHANGED = "CODE_CHANGED"
    DEFINITION_CHANGED = "DEFINITION_CHANGED"
    CALL_DROPPED = "CALL_DROPPED"
    CALL_ADDED = "CALL_ADDED"
    RESULT_CHANGED = "RESULT_CHANGED"
    ENDING_CHANGED = "ENDING_CHANGED"
    STILL_FAILS = "STILL_FAILS"
    CODE_MISSING = "CODE_MISSING"
    TIMED_OUT = "TIMED_OUT"


class Ending(Struct, frozen=True, rename="camel"):
    status: Status
    result: Json = None
    error: Json = None

    @classmethod
    def of(cls, last: Event | Draft | None) -> "Ending | None":
        """None unless it completes or fails a run. A cancelled one was only stopped."""
        if last and last.type is EventType.WORKFLOW_COMPLETED:
            return cls(Status.COMPLETED, last.data.get("output"))
        if last and last.type is EventType.WORKFLOW_FAILED:
            error = last.data["error"]
            return cls(Status.ERROR, error={key: error.get(key) for key in _OF_AN_ERROR})
        return None


_OF_AN_ERROR = ("type", "message", "moduleName", "traceback")


class Difference(Struct, frozen=True, rename="camel"):
    kind: Change
    message: str
    module_name: str | None = None
    tokens: tuple[int, ...] = ()
    rounds: tuple[int, ...] = ()
    before: Json = None
    after: Json = None
    traceback: str | None = None
    within: tuple[str, ...] = ()
    """The calls of children that lead to it, from the outermost."""
    branch_id: str | None = None
    """Of the child that it is in."""

    @classmethod
    def at(
        cls, address: Address, kind: Change, what: str, before: Json = None, after: Json = None
    ) -> "Difference":
        return cls(kind, f"{place(address)} {what}", *address, before, after)


class Outcome(Struct, frozen=True, rename="camel"):
    run: str
    """As the user named it."""
    verdict: Verdict
    workflow_id: str | None = None
    branch_id: str | None = None
    title: str | None = None
    calls: int = 0
    """How many recorded calls today's code made too, with those of children."""
    difference: Difference | None = None
    recorded: Ending | None = None
    replayed: Ending | None = None
    notes: tuple[str, ...] = ()


def refused(run: str, why: object) -> Outcome:
    return Outcome(run, Verdict.REFUSED, notes=(str(why),))


def place(address: Address) -> str:
    within = (("arm", address.tokens), ("round", address.rounds))
    parts = [f"{word} {'.'.join(map(str, numbers))}" for word, numbers in within if numbers]
    return f"{address.module_name} ({', '.join(parts)})" if parts else address.module_name
