"""The events that begin a call or a wait of a workflow function, or stand in for one."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import msgspec

from branchline.domain.execution import effects
from branchline.domain.execution.handlers import NO_OPTIONS
from branchline.domain.execution.model_usage import USAGE
from branchline.domain.execution.reports import RerunCause
from branchline.domain.execution.trials import STOOD_IN
from branchline.domain.functions.arguments import RecentArguments
from branchline.domain.functions.invocations import Identity, Invocation, Kind, Phase, Request
from branchline.domain.functions.sources import Earlier
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.execution_plan import STAND_IN, Address
from branchline.domain.json_values import Json


@dataclass(eq=False, slots=True)
class Pending:
    """A request that has been placed in the run, and has not had its result yet."""

    request: Request
    identity: Identity
    invocation: Invocation
    """Not yet part of the run, if nothing of it has been recorded."""
    ordinal: int
    """It is the function's nth request of that name."""
    since: datetime
    follows_fresh: bool
    """Whether the function had been given a result that was made on this branch."""
    handed_before: int
    """How many results it had been given."""
    is_sorted: bool = False
    """Whether it is in one of the lists that wait for a decision."""
    cause: RerunCause | None = None
    earlier: Earlier | None = None
    """The call that it reuses, or else the one that it takes the place of."""

    @property
    def address(self) -> Address:
        return self.invocation.address


def start(pending: Pending, recent: RecentArguments, now: datetime) -> Draft:
    request, one = pending.request, pending.invocation
    data = _introduction(pending) | _cause(pending)
    timeout = request.options.timeout
    if request.kind is not Kind.TASK and timeout is not None:
        data |= {"timeout": timeout, "until": (now + timedelta(seconds=timeout)).isoformat()}
    if request.kind is Kind.ASK:
        del data["kind"]
        return _about(pending, EventType.INTERACTION_REQUESTED, request.input | data)
    if request.kind is Kind.TASK:
        data["attempt"] = one.attempts + 1
    elif request.kind in (Kind.SLEEP, Kind.TIMER):
        seconds = request.input.get("seconds", 0)
        data["until"] = request.input.get("until") or (now + timedelta(0, seconds)).isoformat()
    return _about(pending, EventType.MODULE_STARTED, data | recent.as_data(request.input))


def reuse(pending: Pending, earlier: Invocation, recent: RecentArguments, cut: int) -> Draft:
    data = _introduction(pending) | recent.as_data(pending.request.input)
    data |= {"reusedFrom": earlier.end_id, "seconds": round(earlier.seconds, 3)}
    data |= {key: earlier.end[key] for key in ("output", "error", USAGE) if key in earlier.end}
    if "childId" in earlier.start:
        data["childId"] = earlier.start["childId"]
    if earlier.code:  # an effect's may be older than today's
        data["code"] = earlier.code
    if earlier.end.get("message", cut + 1) <= cut:
        data["message"] = earlier.end["message"]
    is_error = earlier.phase is Phase.FAILED
    event_type = EventType.MODULE_ERROR if is_error else EventType.MODULE_COMPLETED
    return pending.invocation.event(event_type, data)


def confirmation(pending: Pending, earlier: Earlier | str) -> Draft:
    """Asks whether an effect may be made, after one like it or after the deleted source named."""
    name, arguments = pending.request.name, pending.request.input
    if isinstance(earlier, str):
        question = effects.question_after_deletion(name, arguments, earlier)
    else:
        question = effects.question(name, arguments, _shown(earlier))
    data = question | _introduction(pending) | _cause(pending)
    return _about(pending, EventType.INTERACTION_REQUESTED, data)


def hold(pending: Pending) -> Draft:
    """Asks for the result of an effect, which a trial does not make."""
    question = effects.question_of_trial(pending.request.name, pending.request.input)
    data = question | _introduction(pending) | _cause(pending)
    return _about(pending, EventType.INTERACTION_REQUESTED, data)


def stand_in(pending: Pending, ending: Draft, recent: RecentArguments) -> Draft:
    """The ending of a call that a trial never began. No later branch reuses it."""
    data = _introduction(pending) | recent.as_data(pending.request.input) | ending.data
    data |= STOOD_IN | {"reusable": False, "seconds": 0}
    return _about(pending, ending.type, data)


def _shown(earlier: Earlier) -> dict[str, Json]:
    run, made, _ = earlier
    before = run.arguments(made.started_at)
    shown = {"input": before, "branchId": run.origin.branch_id, "sequence": made.started_at}
    if made.phase is Phase.COMPLETED and not made.end.get(STAND_IN):
        shown |= {"output": made.end.get("output"), "eventId": made.end_id}
    return shown


def _introduction(pending: Pending) -> dict[str, Json]:
    request, data = pending.request, pending.identity.as_data
    if request.kind is not Kind.TASK:
        data["kind"] = request.kind.value
    if request.code:
        data["code"] = request.code
    if request.options != NO_OPTIONS:
        data["call"] = msgspec.to_builtins(request.options)
    return data


def _cause(pending: Pending) -> dict[str, Json]:
    if pending.cause is None:
        before = pending.invocation.start
        return {key: before[key] for key in ("cause", "insteadOf") if key in before}
    data: dict[str, Json] = {"cause": pending.cause.value}
    other = pending.earlier.invocation.identity if pending.earlier else None
    if other and other != pending.identity:
        data["insteadOf"] = list(other[1:])
    return data


def _about(pending: Pending, event_type: EventType, data: dict[str, Json]) -> Draft:
    return Draft(event_type, None, pending.address.module_name, pending.address.as_data | data)
