"""Restoring names, titles, labels and scores. Those given or taken off in this store stand."""

from branchline.application.transfer.destination import Destination
from branchline.application.transfer.export_format import BranchLine, WorkflowLine
from branchline.domain.errors import BadInput, quoted
from branchline.domain.facts import Fact
from branchline.domain.history.branch import Origin
from branchline.domain.history.names import (
    NAMING_PREFIX,
    BranchNamed,
    WorkflowDescribed,
    checked_labels,
    checked_name,
    checked_title,
)
from branchline.domain.history.scores import SCORES_PREFIX, BranchScored, checked_score, in_order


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

    def score(self, origin: Origin, line: BranchLine) -> None:
        try:
            scores = in_order(checked_score(one.name, one.value, one.note) for one in line.scores)
        except BadInput as error:
            raise error.within("scores") from None
        if scores and not self._holds(stream := SCORES_PREFIX + origin.branch_id):
            self._add(origin.workflow_id, BranchScored(stream, 1, self._history.clock(), scores))

    def _holds(self, stream: str) -> bool:
        return self._history.journal.heads([stream])[0].version > 0

    def _add(self, workflow_id: str, fact: Fact) -> None:
        self._destination.staging.add(fact)
        self._destination.claims.need([workflow_id])
