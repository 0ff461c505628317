"""The use cases that name branches, and retitle and label workflows. Each is one commit.

Each commits the workflow's claim, taken before anything is read. So does a fork, and so does a
deletion. Of two that race, the loser decides again: no name is given twice, or after its branch
has gone.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from datetime import datetime

from branchline.application.access.caller import Caller, Scope
from branchline.application.history.names import NameIndex, headings_of
from branchline.application.history.repository import Repository
from branchline.application.process.clock import Clock
from branchline.application.storage.journal import Journal
from branchline.application.storage.transactions import (
    Command,
    Decision,
    IdempotencyKey,
    Transactions,
)
from branchline.domain.errors import BadInput, Conflict, quoted
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.names import (
    NAMING_PREFIX,
    BranchNamed,
    Heading,
    WorkflowDescribed,
    checked_labels,
    checked_name,
    checked_title,
    name_in,
)
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, parse_id


def first_labels(workflow_id: str, labels: Sequence[str], now: datetime) -> list[WorkflowDescribed]:
    """To commit with the workflow's start."""
    stream = NAMING_PREFIX + workflow_id
    return [WorkflowDescribed(stream, 1, now, None, tuple(labels))] if labels else []


class Naming:
    def __init__(
        self,
        journal: Journal,
        transactions: Transactions,
        repository: Repository,
        index: NameIndex,
        clock: Clock,
    ) -> None:
        self._journal = journal
        self._transactions = transactions
        self._repository = repository
        self._index = index
        self._clock = clock

    def heading(self, workflow: Workflow) -> Heading:
        return headings_of(self._journal, [workflow])[0]

    def first_name(self, origin: Origin, name: str | None, now: datetime) -> list[BranchNamed]:
        """To commit with a new branch, and with a claim that was taken before this."""
        if name is None:
            return []
        self._require_free(origin, name)
        return [BranchNamed(NAMING_PREFIX + origin.branch_id, 1, now, name)]

    def rename(
        self, caller: Caller, branch_id: str, name: str | None, key: IdempotencyKey | None = None
    ) -> Branch:
        """None takes the name off."""
        caller.require(Scope.WRITE)
        branch_id = parse_id(IdKind.BRANCH, branch_id, "branchId")
        name = None if name is None else checked_name(name)

        def decide(held: ExitStack) -> Decision[Branch]:
            now = self._clock()
            branch, claim = self._repository.claimed_branch(caller, branch_id, now)
            [last] = self._journal.read_last([stream := NAMING_PREFIX + branch_id])
            if name == name_in(last):
                return Decision([], branch, branch_id)
            if name is not None:
                self._require_free(branch.origin, name)
            named = BranchNamed(stream, last.originator_version + 1 if last else 1, now, name)
            return Decision([named, claim], branch, branch_id)

        def recall(_: object) -> Branch:
            return self._repository.own_branch(caller, branch_id, "branchId")

        arguments = ("renameBranch", branch_id, name)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, NAMING_PREFIX + branch_id, decide, recall)
        )

    def describe(
        self,
        caller: Caller,
        workflow_id: str,
        title: str | None = None,
        add: Sequence[str] = (),
        remove: Sequence[str] = (),
        key: IdempotencyKey | None = None,
    ) -> Workflow:
        """A title of None is left as it is, and an empty one is taken off."""
        caller.require(Scope.WRITE)
        workflow_id, title = parse_id(IdKind.WORKFLOW, workflow_id, "id"), checked_title(title)
        add, remove = checked_labels(add, "addLabels"), checked_labels(remove, "removeLabels")
        if both := [label for label in add if label in remove]:
            raise BadInput(f"{quoted(both[0])} is also in addLabels.", field="removeLabels")

        def load(_: object = None) -> Workflow:
            return self._repository.own_workflow(caller, workflow_id, "id")

        def decide(held: ExitStack) -> Decision[Workflow]:
            claim = self._repository.claim(workflow_id, now := self._clock())
            workflow = load()
            [last] = self._journal.read_last([stream := NAMING_PREFIX + workflow_id])
            if not isinstance(last, WorkflowDescribed):
                last = WorkflowDescribed(stream, 0, now, None, ())
            new_title = last.new_title if title is None else title
            labels = checked_labels({*last.labels, *add} - {*remove}, "addLabels")
            if (new_title, labels) == (last.new_title, last.labels):
                return Decision([], workflow, workflow_id)
            fact = WorkflowDescribed(stream, last.originator_version + 1, now, new_title, labels)
            return Decision([fact, claim], workflow, workflow_id)

        arguments = ("updateWorkflow", workflow_id, title, add, remove)
        return self._transactions.run(
            Command(caller.user_id, key, arguments, workflow_id, decide, load)
        )

    def _require_free(self, origin: Origin, name: str) -> None:
        holder = self._index.holder(origin.owner_id, origin.workflow_id, name)
        if holder not in (None, origin.branch_id):
            raise Conflict(
                f"Branch {holder} of this workflow is already named {quoted(name)}. "
                "Choose another name, or rename that branch.",
                field="name",
                rule="name-taken",
            )
