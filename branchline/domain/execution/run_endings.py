"""The events that end a run."""

from collections.abc import Iterator
from datetime import datetime

from branchline.domain.definitions.graph import Kind
from branchline.domain.errors import quoted
from branchline.domain.execution.evaluation import Failure, check_depth, conform, rendered
from branchline.domain.execution.fan_in import with_merged_fields
from branchline.domain.execution.module_endings import described, ending, failure
from branchline.domain.execution.nodes import ENDED, Node, Phase, Scope, names_in
from branchline.domain.execution.run import Run
from branchline.domain.history.events import Draft, EventType
from branchline.domain.history.interactions import INTERACTION_ID
from branchline.domain.json_values import Json


def finished(run: Run, now: datetime) -> Draft:
    """The last event of a run in which every module has ended."""
    root, graph = run.scheduler.root, run.graph
    if root.broken:
        return _failed(cause_of(root).error)
    try:
        if graph.state_schema:
            conform(graph.state_schema, dict(root.state), "InvalidState", "The final state")
        output = rendered(graph.output, names_in(root), "output") if graph.output else None
        output = with_merged_fields(root, output)
        check_depth(output, "The workflow's output")
    except Failure as why:
        return _failed(described(run.origin.workflow_id, None, why, None, now))
    return Draft(EventType.WORKFLOW_COMPLETED, None, None, {"output": output})


def aborted_all(run: Run, culprit: Node, now: datetime) -> Iterator[Draft]:
    around = set(culprit.containers())
    reason = {"reason": f"Module {quoted(culprit.module.name)} failed."}
    for node in _unfinished(run):
        if node in around:
            yield failure(run, node, inner_failure(node, culprit, 1), now)
        else:
            yield ending(node, EventType.MODULE_ABORTED, reason)
    yield _failed(culprit.error)


def cancelled(run: Run) -> Iterator[Draft]:
    yield from withdrawals(run)
    for node in _unfinished(run):
        if node.phase is not Phase.IDLE:
            yield ending(node, EventType.MODULE_ABORTED, {"reason": "The run was cancelled."})
    yield Draft(EventType.WORKFLOW_CANCELLED, None, None, {})


def engine_fault(workflow_id: str, now: datetime) -> Draft:
    why = Failure("EngineError", "The engine could not advance this branch. Its log has the cause.")
    return _failed(described(workflow_id, None, why, None, now))


def definition_erased(workflow_id: str, definition_id: str, now: datetime) -> Draft:
    why = Failure("NotFound", f"Definition {definition_id}, which this run needs, has been erased.")
    return _failed(described(workflow_id, None, why, None, now))


def withdrawals(run: Run) -> Iterator[Draft]:
    """Close the questions that no module waits on any more."""
    for question_id in run.stale_questions:
        address = run.questions[question_id]
        data = address.as_data | {INTERACTION_ID: question_id, "withdrawn": True}
        yield Draft(EventType.MODULE_ABORTED, None, address.module_name, data)


def cause_of(scope: Scope) -> Node:
    """The innermost failure of a scope that has one: the first as written, not the earliest."""
    return next(node for node in scope.walk() if node.phase is Phase.FAILED)


def inner_failure(container: Node, cause: Node, failed_scopes: int) -> Failure:
    what = f"Module {quoted(cause.module.name)} failed"
    if container.module.kind is Kind.FAN_OUT:
        others = f" (and {failed_scopes - 1} more failed)" if failed_scopes > 1 else ""
        what += f" in arm {cause.address.tokens[len(container.address.tokens)]}{others}"
    return Failure("InnerFailure", f"{what}: {cause.error['message']}")


def _unfinished(run: Run) -> list[Node]:
    return [n for n in run.scheduler.root.walk() if n.phase not in ENDED and n.scope.admitted]


def _failed(error: Json) -> Draft:
    return Draft(EventType.WORKFLOW_FAILED, None, None, {"error": error})
