"""What people can do to a run: answer it, retry part of it, and inject events into it."""

from branchline.domain.errors import BadInput, RuleViolation, quoted
from branchline.domain.execution.effects import is_hold
from branchline.domain.execution.evaluation import Failure, canonical, resolved_input
from branchline.domain.execution.injected_results import injected_completion, unknown_module
from branchline.domain.execution.module_endings import about, check_writes_fit, completion
from branchline.domain.execution.nodes import Node, Phase
from branchline.domain.execution.run import Run
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.interactions import INTERACTION_ID, own_name
from branchline.domain.history.state_writes import APPENDED, MAPPED, check_writes
from branchline.domain.json_schema import Schema
from branchline.domain.json_values import Json, encode


def asking(run: Run, interaction_id: str) -> Node | None:
    """The node that waits for this answer."""
    address = run.questions.get(interaction_id)
    node = run.scheduler.nodes.get(address) if address else None
    return (
        node if node and node.phase is Phase.ASKING and node.request_id == interaction_id else None
    )


def response(run: Run, node: Node, value: Json) -> Draft:
    """An INTERACTION_RESPONSE, if the answer is one that the module can complete with."""
    module = node.module
    try:
        if is_hold(node.confirmation):
            completion(run, node, value, node.input_hash)
        elif node.confirmation:
            check_answer(value, node.confirmation["options"], None)
        else:
            check_answer(value, resolved_input(node).get("options"), module.answer_schema)
            completion(run, node, value, node.input_hash)
    except Failure as why:
        # A loop's limit is no fault of the answer. The module fails once it is recorded.
        if why.kind != "LimitExceeded":
            raise BadInput(f"The answer cannot be used. {why.message}", field="value") from None
    data = {INTERACTION_ID: node.request_id, "value": value}
    return about(node, EventType.INTERACTION_RESPONSE, data)


def check_answer(value: Json, options: list[Json] | None, schema: Schema | None) -> None:
    if options is not None and canonical(value) not in map(canonical, options):
        shown = encode(options).decode()
        listed = shown if len(shown) <= 300 else f"the {len(options)} options"
        raise BadInput(f"The answer must be one of {listed}.", field="value")
    if schema and (problem := schema.problem(value)):
        raise BadInput(f"The answer does not fit its schema: {problem}", field="value")


def retry(run: Run, module_name: str) -> Draft:
    module = run.graph.modules.get(module_name)
    if module is None:
        raise unknown_module(module_name)
    for node in run.scheduler.root.walk():
        around = (node, *node.containers())
        if node.phase is Phase.FAILED and any(one.module is module for one in around):
            return Draft(EventType.MODULE_RETRIED, module.step, module.name, {})
    raise RuleViolation(
        f"Module {quoted(module_name)} has not failed. To run it again, jump to it.",
        field="moduleName",
        rule="retry-needs-failure",
    )


def injected(run: Run, draft: Draft) -> Draft:
    """The event to record for one that a jump or fork injects."""
    try:
        if draft.type is EventType.INTERACTION_RESPONSE:
            return _injected_response(run, draft)
        if draft.type is EventType.STATE_EDITED:
            return _edit(run, draft)
        if draft.type is EventType.MODULE_COMPLETED:
            return injected_completion(run, draft)
    except Failure as why:
        raise BadInput(why.message, field="data") from None
    raise BadInput(
        "An executed workflow takes only STATE_EDITED, MODULE_COMPLETED and INTERACTION_RESPONSE.",
        field="type",
    )


def _edit(run: Run, draft: Draft) -> Draft:
    check_writes(draft, run.scheduler.root.state.can_extend)
    data = draft.data if isinstance(draft.data, dict) else {}
    check_writes_fit(run.graph.state_schema, data.get(MAPPED), data.get(APPENDED))
    kept = {key: value for key, value in data.items() if key != INTERACTION_ID}
    return Draft(draft.type, draft.step_id, None, kept)


def _injected_response(run: Run, draft: Draft) -> Draft:
    named = own_name(draft.data)
    for question_id, address in run.questions.items():
        node = asking(run, question_id)
        if node and (question_id == named if named else address.module_name == draft.module_name):
            try:
                return response(run, node, draft.data.get("value"))
            except BadInput as error:
                raise error.within("data") from None
    raise no_such_question(named)


def no_such_question(named: Json) -> BadInput:
    return BadInput(
        "No such question is open at this point. To answer one that is yet to be asked, "
        "inject its MODULE_COMPLETED.",
        field=f"data.{INTERACTION_ID}" if named else "moduleName",
    )
