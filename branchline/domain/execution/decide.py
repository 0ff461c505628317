"""What a run does next. Pure: the shell records the events and makes the calls."""

from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

from branchline.domain.definitions.graph import MAX_MODULE_RUNS, WAITS, Kind
from branchline.domain.execution import effects, waits
from branchline.domain.execution.evaluation import (
    Failure,
    canonical,
    check_depth,
    conform,
    digest,
    holds,
    resolved_input,
)
from branchline.domain.execution.fan_in import merged, output_of
from branchline.domain.execution.handlers import call_data, call_data_in
from branchline.domain.execution.injected_writes import Overrides
from branchline.domain.execution.model_usage import USAGE
from branchline.domain.execution.module_endings import (
    about,
    completion,
    ending,
    failure,
    fingerprint,
)
from branchline.domain.execution.nodes import Node, Phase, Scope, names_for
from branchline.domain.execution.reuse import is_effect, reusable, reusable_in_place, why_it_runs
from branchline.domain.execution.run import Run
from branchline.domain.execution.run_endings import (
    aborted_all,
    cause_of,
    finished,
    inner_failure,
    withdrawals,
)
from branchline.domain.execution.scheduler import StepEnd
from branchline.domain.execution.sources import Earlier
from branchline.domain.execution.trials import STOOD_IN, check_stand_in
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.execution_plan import Address, Rerun, Trial
from branchline.domain.json_values import Json

# A larger input is not stored, because one that holds a growing state would make storage quadratic.
# It can be worked out again from the events before it.
LARGEST_STORED_INPUT = 256
_CONDITION_FALSE = "when"


@dataclass(frozen=True)
class StartCall:
    """Record this MODULE_STARTED, and once it is committed call the handler with `input`."""

    draft: Draft
    input: Json


@dataclass(frozen=True)
class KeepQuestion:
    """An inherited question still stands as it was asked."""

    address: Address


@dataclass(frozen=True)
class StartChild:
    """Open a child workflow with `input`, and record this MODULE_STARTED with its `childId`."""

    draft: Draft
    node: Node
    input: Json


@dataclass(frozen=True)
class Postpone:
    """Decide for this effect after all else. None takes up those that were postponed."""

    node: Node | None


Command: TypeAlias = Draft | StartCall | StartChild | KeepQuestion | Postpone


def decide(run: Run, now: datetime, *, stepping: bool = False) -> list[Command]:
    """The next move of a run under its definition, `run.graph`. Carry it out, then ask again.

    No commands means that the run has ended, is paused, or waits for a call, a person or a timer.
    `stepping` overrides a pause, does not wait out a backoff or a sleep, and times nothing out.
    """
    if run.ending or (run.paused and not stepping):
        return []
    if run.stale_questions:
        return [*withdrawals(run)]
    if run.doomed_by:
        return [*aborted_all(run, run.doomed_by, now)]
    item = run.scheduler.ready.first()
    if item is None:
        if run.mail and (delivery := waits.delivery(run, now)):
            return [delivery]
        if run.scheduler.put_off:
            return [Postpone(None)]
        item = _due(run, now, stepping)
    if isinstance(item, StepEnd):
        return [_step_event(EventType.STEP_COMPLETED, *item)]
    if item is None:
        return [] if run.scheduler.root.unfinished else [finished(run, now)]
    try:
        return [_decide_for(run, item, now)]
    except Failure as why:
        return [failure(run, item, why, now)]


def on_result(run: Run, node: Node, result: Json | Failure, now: datetime) -> Draft:
    """The event for what a handler returned or raised, or for a person's answer."""
    if isinstance(result, Failure):
        return failure(run, node, result, now)
    try:
        return completion(run, node, result, node.input_hash)
    except Failure as why:
        return failure(run, node, why, now)


def next_due(run: Run) -> datetime | None:
    """When time alone will give the run something to do."""
    if run.ending or run.paused or not run.scheduler.timers:
        return None
    return run.scheduler.timers.peekitem(0)[0][0]


def _due(run: Run, now: datetime, stepping: bool) -> Node | None:
    for (due, _), node in run.scheduler.timers.items():
        if not stepping:
            return node if due <= now else None
        if node.phase is Phase.BACKING_OFF or node.module.kind is Kind.SLEEP:
            return node
    return None


def _decide_for(run: Run, node: Node, now: datetime) -> Command:
    match node.phase:
        case Phase.IDLE if node.blocked:
            return about(node, EventType.MODULE_ABORTED, {"reason": "A module before it failed."})
        case Phase.ASKING if node.inherited:
            return _review_question(run, node)
        case Phase.ASKING:
            raise Failure("Timeout", f"Nobody answered within {node.module.timeout:g} seconds.")
        case Phase.ANSWERED if node.confirmation:
            return _act_on_answer(run, node, now)
        case Phase.WAITING:
            return waits.on_time(run, node)
        case Phase.ANSWERED:
            return _complete(run, node, node.output, changed=False)
        case Phase.EXCUSED:
            # It failed before any call, and just as it did on the source branch.
            if not node.attempts and (recorded := reusable_in_place(run, node, None)):
                return _skip(node, None, recorded)
            mark = fingerprint(node, node.input_hash, failed=True)
            data = {"error": node.error, "fingerprint": mark} | node.call_data
            return about(node, EventType.MODULE_SKIPPED, data)
        case Phase.OPEN:
            return _close(run, node)
        case _:
            return _start(run, node, now)


def _start(run: Run, node: Node, now: datetime) -> Command:
    module, scope = node.module, node.scope
    if (step := scope.step_of(module)) is not None and step not in scope.open_steps:
        return _step_event(EventType.STEP_STARTED, scope, step)
    if not _is_wanted(node):
        return _skip(node, _CONDITION_FALSE, reusable_in_place(run, node, _CONDITION_FALSE))
    if len(run.scheduler.nodes) > MAX_MODULE_RUNS:
        raise _too_many_runs()

    value = resolved_input(node)
    input_hash, size = digest(value)
    data: dict[str, Json] = {"inputHash": input_hash}
    if scope.container:
        data["parentRequestId"] = scope.container.request_id
    if run.rerun:
        # A container always opens: its fingerprint says nothing of the modules inside it.
        if not module.body and (recorded := reusable(run, node, input_hash)):
            return _reuse(run, node, recorded, input_hash)
        data |= why_it_runs(run, node, input_hash)
    if run.trial and (instead := _in_trial(run, run.trial, node, value, data)):
        return instead
    if module.kind is Kind.ASK:
        schema = {"schema": module.answer_schema.document} if module.answer_schema else {}
        return about(node, EventType.INTERACTION_REQUESTED, value | schema | data)
    if module.kind is Kind.RUN:
        return _call(run, node, value, size, data)
    if module.kind in WAITS:
        data |= {"kind": module.kind.value, "input": value} | waits.deadline(node, value, now)
        draft = about(node, EventType.MODULE_STARTED, data)
        return StartChild(draft, node, value) if module.kind is Kind.CHILD else draft
    if module.kind is Kind.FAN_OUT:
        if len(run.scheduler.nodes) + len(value) * len(module.body) > MAX_MODULE_RUNS:
            raise _too_many_runs()
        data["items"] = value
    return about(node, EventType.MODULE_STARTED, data | {"kind": module.kind.value})


def _in_trial(
    run: Run, trial: Trial, node: Node, value: Json, data: dict[str, Json]
) -> Draft | None:
    """What takes the place of an effect, an answer or a message that cannot be reused."""
    module, is_held = node.module, is_effect(run, node)
    is_unsent = module.kind is Kind.RECEIVE and value["name"] not in run.mail
    if not (is_held or is_unsent or module.kind is Kind.ASK):
        return None
    for name in (module.name, module.callee):
        if name in trial.stand_ins:
            if module.kind is Kind.ASK:
                check_stand_in(
                    name, trial.stand_ins[name], value.get("options"), module.answer_schema
                )
            extra = STOOD_IN | {"input": value}
            return completion(run, node, trial.stand_ins[name], data["inputHash"], extra)
    if not is_held:
        return None
    question = effects.question_of_trial(module.callee, value)
    return about(node, EventType.INTERACTION_REQUESTED, question | data)


def _call(run: Run, node: Node, value: Json, size: int, data: dict[str, Json]) -> Command:
    may_repeat = run.rerun and node.phase is not Phase.ANSWERED
    if may_repeat and (earlier := effects.repeated_by(run, node, data["inputHash"])):
        if not node.was_put_off:
            return Postpone(node)
        question = effects.question_about(node, value, earlier)
        return about(node, EventType.INTERACTION_REQUESTED, question | data)
    data["attempt"] = node.attempts + 1
    if (task := run.handlers.options(node.module)) and task.effect:
        data |= {"input": value} | call_data(None, task)  # for a later branch's question
    elif size <= LARGEST_STORED_INPUT:
        data["input"] = value
    return StartCall(about(node, EventType.MODULE_STARTED, data), value)


def _act_on_answer(run: Run, node: Node, now: datetime) -> Command:
    """The person has said whether to make an effect again."""
    if effects.is_hold(node.confirmation):
        extra = STOOD_IN | {"input": node.confirmation.get("input")}
        return completion(run, node, node.output, node.input_hash, extra)
    if node.output is True:
        return _start(run, node, now)
    if node.output != effects.KEEP:
        raise effects.declined(node.module.callee)
    kept = node.confirmation["confirms"]
    extra = {"reusedFrom": kept["eventId"], "seconds": 0, "input": node.confirmation["input"]}
    extra |= call_data(run.handlers.code(node.module), run.handlers.options(node.module))
    return completion(run, node, kept["output"], node.input_hash, extra)


def _review_question(run: Run, node: Node) -> Command:
    if node.confirmation or not _would_ask_the_same(node):
        return ending(node, EventType.MODULE_ABORTED, {"withdrawn": True})
    if recorded := reusable(run, node, node.input_hash):
        return _reuse(run, node, recorded, node.input_hash)
    if run.trial:  # it has a stand-in, or asks for itself
        return ending(node, EventType.MODULE_ABORTED, {"withdrawn": True})
    return KeepQuestion(node.address)


def _would_ask_the_same(node: Node) -> bool:
    schema = node.module.answer_schema
    document = schema.document if schema else None
    if node.waiting or canonical(document) != canonical(node.asked_schema):
        return False
    try:
        return _is_wanted(node) and digest(resolved_input(node))[0] == node.input_hash
    except Failure:
        return False


def _is_wanted(node: Node) -> bool:
    when = node.module.when
    return when is None or node.round > 1 or holds(when, names_for(node), "when")


def _close(run: Run, container: Node) -> Draft:
    module, scopes = container.module, container.scopes or ()
    if failed := [scope for scope in scopes if scope.broken]:
        raise inner_failure(container, cause_of(failed[0]), len(failed))
    outputs = [output_of(scope) for scope in scopes]
    if module.kind is Kind.GROUP:
        output = outputs[0]
    else:
        for index, value in enumerate(outputs):
            conform(module.output_schema, value, "InvalidOutput", f"The output of arm {index}")
        output = merged(module.merge, outputs)
    check_depth(output, "The merged output")
    if run.rerun is Rerun.CHANGED:
        changed = container.ran_inside
    else:
        changed = any(node.affected for scope in scopes for node in scope.nodes.values())
    return _complete(run, container, output, changed)


def _complete(run: Run, node: Node, output: Json, changed: bool) -> Draft:
    """Complete a module that needed no call. It counts as reused if it comes out as it did."""
    recorded = None if changed else reusable_in_place(run, node, node.input_hash)
    same = recorded and recorded.is_completed and digest(recorded.get("output")) == digest(output)
    extra = {"reusedFrom": recorded.last.id} if recorded and same else None
    return completion(run, node, output, node.input_hash, extra)


def _reuse(run: Run, node: Node, recorded: Earlier, input_hash: str | None) -> Draft:
    if not recorded.is_completed:
        return _skip(node, input_hash, recorded)
    data = recorded.last.data
    extra = {"reusedFrom": recorded.last.id, "seconds": recorded.seconds} | call_data_in(data)
    extra |= {USAGE: data[USAGE]} if data.get(USAGE) else {}
    if child_id := recorded.get("childId"):
        extra["childId"] = child_id
    if data.get("call", {}).get("effect"):
        extra["input"] = recorded.get("input")
    if "message" in data and not (recorded.distance or run.is_own(data["message"])):
        extra["message"] = data["message"]  # it came before the cut, so this branch has it too
    return completion(run, node, data.get("output"), input_hash, extra, Overrides.recorded(data))


def _skip(node: Node, input_hash: str | None, recorded: Earlier | None) -> Draft:
    error = recorded.last.data.get("error") if recorded else None
    data: dict[str, Json] = {"fingerprint": fingerprint(node, input_hash, failed=bool(error))}
    if recorded:
        data |= {"reusedFrom": recorded.last.id} | ({"error": error} if error else {})
        data |= call_data_in(recorded.last.data)
    return ending(node, EventType.MODULE_SKIPPED, data)


def _step_event(event_type: EventType, scope: Scope, step: str) -> Draft:
    data = Address("", scope.tokens, scope.rounds).as_data
    if scope.container:
        data["container"] = scope.container.module.name
    return Draft(event_type, step, None, data)


def _too_many_runs() -> Failure:
    return Failure("LimitExceeded", f"A run may have at most {MAX_MODULE_RUNS} runs of modules.")
