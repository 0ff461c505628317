"""What `engine_checks` proves of a graph's events, for those of a workflow function."""

from datetime import datetime
from typing import Annotated, Literal, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType

from branchline.application.transfer.argument_checks import ArgumentCheck
from branchline.application.transfer.engine_checks import Data, Error, check_shape, fold
from branchline.application.transfer.export_format import Round
from branchline.domain.errors import BadInput, quoted
from branchline.domain.execution.effects import KEEP, is_hold
from branchline.domain.execution.reports import RerunCause
from branchline.domain.execution.steering import check_answer
from branchline.domain.functions.arguments import INPUT_EDITS
from branchline.domain.functions.invocations import Invocation, Kind, Phase
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.execution_plan import Address
from branchline.domain.json_schema import InvalidSchema, compile_schema
from branchline.domain.json_values import Json

# About 300 years: any time from now that is so far off can still be written.
_MOST_SECONDS = 10**10
_Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=_MOST_SECONDS)]
_Places: TypeAlias = tuple[tuple[str, Round], ...]


class _Options(Struct):
    attempts: Round = 1
    backoff: _Seconds = 1
    timeout: _Seconds | None = None
    queue: str | None = None
    effect: bool = False


class _Confirms(Data):
    input: dict[str, Json]
    event_id: str = ""


class _Call(Data, kw_only=True):
    """Any event of a call may be the one that introduces it."""

    rounds: tuple[Round]
    tokens: tuple[()] = ()
    input_hash: str = ""
    occurrence: Round = 1
    kind: Literal["TASK", "ASK", "SLEEP", "TIMER", "RECEIVE", "CHILD"] = "TASK"
    code: str | None = None
    call: _Options | UnsetType = UNSET
    cause: RerunCause | UnsetType = UNSET
    instead_of: tuple[str, Round] | UnsetType = UNSET
    input: dict[str, Json] | UnsetType = UNSET
    input_edits: dict[str, dict[str, Json]] | UnsetType = UNSET
    until: Annotated[datetime, Meta(tz=True)] | UnsetType = UNSET
    timeout: _Seconds = 0
    seconds: float = 0
    message: int = 0


class _Asked(_Call, kw_only=True):
    prompt: str
    options: list[Json] | UnsetType = UNSET
    confirms: _Confirms | UnsetType = UNSET


class _Progress(_Call, kw_only=True):
    message: str = ""  # type: ignore[assignment]


class _Result(_Call, kw_only=True):
    error: Error | None = None
    fingerprint: None = None
    reused_from: str | None = None


class _Ending(Data):
    orphaned: _Places = ()
    unhandled: _Places = ()
    forgone: tuple[tuple[str, str, Round], ...] = ()


_SHAPES: dict[EventType, type[Data]] = {
    EventType.MODULE_STARTED: _Call,
    EventType.MODULE_PROGRESS: _Progress,
    EventType.MODULE_COMPLETED: _Result,
    EventType.MODULE_ERROR: _Result,
    EventType.MODULE_ABORTED: _Result,
    EventType.MODULE_RETRIED: Data,
    EventType.INTERACTION_REQUESTED: _Asked,
    EventType.INTERACTION_RESPONSE: _Call,
    EventType.MESSAGE_RECEIVED: Data,
    EventType.WORKFLOW_PAUSED: Data,
    EventType.WORKFLOW_RESUMED: Data,
    EventType.WORKFLOW_COMPLETED: _Ending,
    EventType.WORKFLOW_FAILED: _Ending,
    EventType.WORKFLOW_CANCELLED: _Ending,
}
_BEGINNINGS = (EventType.MODULE_STARTED, EventType.INTERACTION_REQUESTED)
_RESULTS = (EventType.MODULE_COMPLETED, EventType.MODULE_ERROR)


class FunctionCheck:
    """Takes a branch's own events, once `check_engine_data` has passed them."""

    def __init__(self, run: FunctionRun, max_bytes: int) -> None:
        self._run = run
        self._arguments = ArgumentCheck(run, max_bytes)

    def take(self, event: Event) -> None:
        run, shape = self._run, _SHAPES.get(event.type)
        if shape is None:
            raise BadInput(f"A workflow function has no {event.type}.", field="event_type")
        check_shape(event, shape)
        if run.ending and event.type is not EventType.MODULE_RETRIED:
            raise BadInput("The run has ended, and only a retry can follow.", field="event_type")
        if not issubclass(shape, _Call):
            fold(run, event)
            return
        address = Address.read(event.module_name or "", event.data)
        _check_order(event, run.invocations.get(address))
        self._arguments.take(event)
        fold(run, event)
        one = run.invocations[address]
        if abs(one.seconds) > _MOST_SECONDS:
            raise BadInput("The call cannot have taken that long.", field="data.seconds")
        if event.type in _BEGINNINGS:
            self._check_wait(event, one)

    def _check_wait(self, event: Event, one: Invocation) -> None:
        data, is_question = event.data, event.type is EventType.INTERACTION_REQUESTED
        if "kind" in data and (is_question or one.kind is Kind.ASK):
            raise BadInput(f"{event.type} cannot have this kind.", field="data.kind")
        if one.kind in (Kind.SLEEP, Kind.TIMER):
            _require(data, "until", "A sleep")
        elif "until" in data:
            _require(data, "timeout", "A wait that has `until`")
        if "confirms" in data and not is_hold(data):
            _require(data, "options", "An effect's question")
            for key in ("output", "eventId") if KEEP in data["options"] else ():
                _require(data["confirms"], key, f'A question that offers "{KEEP}"', "confirms.")
        if is_question and "schema" in data:
            _check_schema(data["schema"], "data.schema")
        elif one.kind is Kind.RECEIVE and "schema" in (
            given := self._run.arguments(one.started_at)
        ):
            _check_schema(given["schema"], "data.input.schema")


def _check_order(event: Event, one: Invocation | None) -> None:
    data, phase = event.data, one.phase if one else None
    introduces = "inputHash" in data or data.get("injected")
    if event.type in _BEGINNINGS:
        _require(data, "inputHash", str(event.type))
    elif introduces and event.type not in _RESULTS:
        raise BadInput(f"{event.type} cannot stand in for a call.", field="data.inputHash")
    elif not (one or introduces):
        raise BadInput(
            f"No such call of {quoted(event.module_name)} has begun.", field="data.rounds"
        )
    if event.type is EventType.MODULE_STARTED and INPUT_EDITS not in data:
        _require(data, "input", f"Without `{INPUT_EDITS}`, a start")
    if INPUT_EDITS in data and ("input" in data or not introduces):
        problem = "Only a call's start or its reuse has this, and then has no `input`."
        raise BadInput(problem, field=f"data.{INPUT_EDITS}")
    if "retryAt" in data and (phase is not Phase.CALLING or introduces):
        raise BadInput("Only a task that was under way is tried again.", field="data.retryAt")
    if event.type is EventType.INTERACTION_RESPONSE:
        if not (one and phase is Phase.ASKING and one.request_id == event.closes):
            raise BadInput("This call has no such question open.", field="data.interactionId")
        try:
            check_answer(data["value"], one.start.get("options"), None)
        except BadInput as error:
            raise error.within("data") from None


def _require(data: Json, key: str, subject: str, within: str = "") -> None:
    if key not in data:
        raise BadInput(f"{subject} must have this.", field=f"data.{within}{key}")


def _check_schema(schema: Json, field: str) -> None:
    try:
        compile_schema(schema)
    except InvalidSchema as error:
        raise BadInput(f"This is not a JSON Schema: {error}", field=field) from None
