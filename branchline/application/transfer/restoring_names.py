"""Restoring names, titles and labels. Those that were given or taken off in this store stand."""

from branchline.application.transfer.destination import Destination
from branchline.application.transfer.export_format import BranchLine, WorkflowLine
from branchline.domain.errors import BadInput, quoted
from branchline.domain.history.branch import Origin
from branchline.domain.history.names import (
    NAMING_PREFIX,
    BranchNamed,
    WorkflowDescribed,
    checked_labels,
    checked_name,
    checked_title,
)


class RestoringNames:
    """The workflow's claim must have been taken."""

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._history = destination.history
        self._holders: dict[str, str] = {}
        """By name, the branches of the workflow that is being read."""

    def describe(self, workflow_id: str, line: WorkflowLine) -> None:
        self._holders = {}
        title = checked_title(line.new_title, "new_title")
        labels, stream = checked_labels(line.labels, "labels"), NAMING_PREFIX + workflow_id
        if (labels or title is not None) and not self._holds(stream):
            self._add(
                workflow_id, WorkflowDescribed(stream, 1, self._history.clock(), title, labels)
            )

    def name(self, origin: Origin, line: BranchLine) -> None:
        if line.name is None:
            return
        name, branch_id, workflow_id = checked_name(line.name), origin.branch_id, origin.workflow_id
        if (other := self._holders.setdefault(name, branch_id)) != branch_id:
            raise BadInput(f"Branch {other}, above, has the same name.", field="name")
        if self._holds(stream := NAMING_PREFIX + branch_id):
            return
        index = self._history.name_index
        if self._holds(workflow_id) and (
            holder := index.holder(origin.owner_id, workflow_id, name)
        ):
            self._destination.notes.append(
                f"Branch {branch_id} has no name here, since {holder} is named {quoted(name)}."
            )
        else:
            self._add(workflow_id, BranchNamed(stream, 1, self._history.clock(), name))

    def _holds(self, stream: str) -> bool:
        return self._history.journal.heads([stream])[0].version > 0

    def _add(self, workflow_id: str, fact: BranchNamed | WorkflowDescribed) -> None:
        self._destination.staging.add(fact)
        self._destination.claims.need([workflow_id])
