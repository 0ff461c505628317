"""Workflows that a run starts and waits for."""

from collections.abc import Sequence
from datetime import datetime
from typing import cast

from msgspec.structs import replace

from branchline.application.execution.definitions import Definitions
from branchline.application.execution.handler_errors import recorded_failure
from branchline.application.history.commands import start_workflow
from branchline.application.history.service import History
from branchline.domain.deletion import Tombstone
from branchline.domain.execution.evaluation import Failure
from branchline.domain.history.branch import Branch, EventRecorded, Origin
from branchline.domain.history.events import Event, Status
from branchline.domain.history.execution_plan import Plan, Rerun, Source
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json

_DEEPEST = 100


class Children:
    def __init__(self, history: History, definitions: Definitions) -> None:
        self._history = history
        self._repository = history.repository
        self._definitions = definitions

    def open(
        self,
        parent: Origin,
        definition_id: str,
        given: Json,
        earlier_id: str | None,
        rerun: Rerun,
        now: datetime,
        names: Sequence[str | None],
    ) -> tuple[Workflow, Branch]:
        """Not yet saved. It has the child `earlier_id` as its source. Raises Failure.

        If that names a deleted child or branch, the new one inherits the doubt about its effects.
        `names` are those by which a trial's `again` may mean the child.
        """
        self._check_depth(parent)
        above, source = cast(Plan, parent.plan), None
        if earlier_id and (earlier := self._repository.workflows([earlier_id])[0]):
            [branch] = self._repository.known_branches([earlier.current_branch_id])
            source = self._source(branch, definition_id)
        elif earlier_id:
            source = self._deleted_source(earlier_id)
        plan = Plan(
            definition_id,
            source=source,
            correlation_id=above.correlation_id,
            span=above.span,
            rerun=rerun if source else Rerun.AFFECTED,
            parent=parent.branch_id,
            trial=above.trial.for_child(*names) if above.trial else None,
        )
        title = self._definitions.known(definition_id).name
        details = Details(title, input=given, subject_id=parent.workflow_id)
        workflow, root = start_workflow(parent.owner_id, details, now, now)
        return workflow, Branch.open(replace(root.origin, plan=plan), now)

    def results(self, child_ids: Sequence[str]) -> tuple[dict[str, Json | Failure], list[str]]:
        """Of those whose current branch has ended; and the current branches of the others."""
        workflows = dict(zip(child_ids, self._repository.workflows(child_ids), strict=True))
        gone = Failure("NotFound", "The child workflow was deleted, or is not in this store.")
        ended: dict[str, Json | Failure] = {key: gone for key, one in workflows.items() if not one}
        current = {one.current_branch_id: key for key, one in workflows.items() if one}
        unended = []
        for branch_id, last in zip(
            current, self._history.journal.read_last([*current]), strict=True
        ):
            if isinstance(last, EventRecorded) and last.event.progress.status.has_ended:
                ended[current[branch_id]] = _result(last.event)
            else:
                unended.append(branch_id)
        return ended, unended

    def is_abandoned(self, plan: Plan) -> bool:
        """A process may end between cancelling a parent and cancelling its children."""
        parent = self._repository.branches([plan.parent])[0] if plan.parent else None
        return parent is not None and parent.progress.status is Status.CANCELLED

    def was_deleted(self, child_id: str) -> bool:
        """Nothing shows then that its result is still good."""
        return bool(self._history.journal.deleted_among([child_id]))

    def _deleted_source(self, earlier_id: str) -> Source | None:
        [last] = self._history.journal.read_last([earlier_id])
        # Not its subject, which an import may have made anyone's branch.
        named = [earlier_id, *last.containers[-1:]] if isinstance(last, Tombstone) else []
        return next((Source(one, 0) for one in IdKind.BRANCH.among(named)), None)

    def _source(self, earlier: Branch, definition_id: str) -> Source | None:
        is_function = self._definitions.function_of(definition_id) is not None
        before = cast(Plan, earlier.origin.plan).definition_id
        is_alike = is_function == (self._definitions.function_of(before) is not None)
        return Source(earlier.id, earlier.head) if is_alike else None

    def _check_depth(self, origin: Origin) -> None:
        for _ in range(_DEEPEST):
            if origin.plan is None or origin.plan.parent is None:
                return
            if not (above := self._repository.origins_among([origin.plan.parent])):
                return
            [origin] = above
        raise Failure("LimitExceeded", f"Child workflows may be nested at most {_DEEPEST} deep.")


def _result(ending: Event) -> Json | Failure:
    if ending.progress.status is Status.COMPLETED:
        return ending.data["output"]
    if ending.progress.status is Status.CANCELLED:
        return Failure("Cancelled", "The child workflow was cancelled.")
    return recorded_failure(ending.data["error"])
