"""The use cases that read history.

Workflows and branches are looked up for a caller. The other questions take a Branch that was so
obtained, and answer as of the head it had then. Values in their answers are shared with the
caches and must not be changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from branchline.application.access.caller import Caller
from branchline.application.history.lineages import Lineages
from branchline.application.history.repository import NamedBranch, Repository
from branchline.application.history.snapshots import Snapshots
from branchline.application.history.workflow_keys import WorkflowKeys
from branchline.domain.history.branch import Branch
from branchline.domain.history.diff import StateChange, changes
from branchline.domain.history.events import Event
from branchline.domain.history.folds import COMPLETIONS, PENDING, STATE, WRITERS, Fold
from branchline.domain.history.workflow import Workflow, checked_key
from branchline.domain.ids import IdKind, parse_id, sequence_of
from branchline.domain.json_values import Json


@dataclass(frozen=True)
class LineageSegment:
    branch_id: str
    cutoff_event_id: str | None
    cutoff_sequence: int | None


@dataclass(frozen=True)
class Position:
    last_completion: Event | None
    pending: list[Event]


@dataclass(frozen=True)
class Diff:
    common_sequence: int
    changes: list[StateChange]
    before: tuple[Branch, int]
    after: tuple[Branch, int]


def updated_at(workflow: Workflow, current_branch: Branch) -> datetime:
    return max(workflow.modified_on, current_branch.modified_on)


class Queries:
    def __init__(
        self, repository: Repository, lineages: Lineages, snapshots: Snapshots, keys: WorkflowKeys
    ) -> None:
        self._repository = repository
        self._lineages = lineages
        self._snapshots = snapshots
        self._keys = keys

    def workflows(self, caller: Caller, ids: Sequence[str]) -> list[Workflow | None]:
        """Look up canonical ids."""
        return self._repository.readable(caller, self._repository.workflows(ids))

    def branches(self, caller: Caller, ids: Sequence[str]) -> list[NamedBranch | None]:
        return self._repository.named_branches(caller, ids)

    def workflow(self, caller: Caller, workflow_id: str, field: str = "id") -> Workflow:
        workflow_id = parse_id(IdKind.WORKFLOW, workflow_id, field)
        return self._repository.workflow(caller, workflow_id, field)

    def workflow_with_key(self, caller: Caller, key: str) -> Workflow | None:
        return self._keys.holder(caller.user_id, checked_key(key))

    def current_branch(self, caller: Caller, workflow_id: str) -> NamedBranch:
        return self._repository.current_branch(caller, parse_id(IdKind.WORKFLOW, workflow_id, "id"))

    def branch(self, caller: Caller, branch_id: str, field: str = "id") -> Branch:
        branch_id = parse_id(IdKind.BRANCH, branch_id, field)
        return self._repository.branch(caller, branch_id, field)

    def named_branch(self, caller: Caller, branch_id: str) -> NamedBranch:
        return self._repository.named_branch(caller, parse_id(IdKind.BRANCH, branch_id, "id"), "id")

    def lineage(self, branch: Branch) -> list[LineageSegment]:
        inherited = list(self._lineages.segments(branch.origin, branch.origin.cut.base))[::-1]
        children = [*self._repository.origins([s.branch_id for s in inherited]), branch.origin][1:]
        return [
            *(
                LineageSegment(segment.branch_id, child.cut.event_id, segment.last)
                for segment, child in zip(inherited, children, strict=True)
            ),
            LineageSegment(branch.id, None, None),
        ]

    def state(
        self, branch: Branch, at_sequence: int | None = None, keys: Sequence[str] | None = None
    ) -> dict[str, Json]:
        state = self._fold(branch, STATE, at_sequence)
        return state if keys is None else {key: state[key] for key in keys if key in state}

    def outputs(self, branch: Branch, at_sequence: int | None = None) -> dict[str, Json]:
        completions = self._fold(branch, COMPLETIONS, at_sequence)
        events = self._lineages.at(branch.origin, list(completions.values()))
        outputs = (event.data["output"] if branch.is_executed else event.data for event in events)
        return dict(zip(completions, outputs, strict=True))

    def position(self, branch: Branch) -> Position:
        progress = branch.progress
        requests = self._fold(branch, PENDING, None) if progress.open_interactions else {}
        sequences = [sequence_of(request_id) for request_id in requests]
        if not progress.last_completion:
            return Position(None, self._lineages.at(branch.origin, sequences))
        last, *pending = self._lineages.at(branch.origin, [progress.last_completion, *sequences])
        return Position(last, pending)

    def blame(self, branch: Branch, key: str, at_sequence: int | None = None) -> Event | None:
        writer = self._snapshots.ask(
            branch.origin,
            branch.sequence_or_head(at_sequence, "atSequence"),
            lambda snapshot: self._snapshots.look_up(snapshot, WRITERS, key),
        )
        return None if writer is None else self._lineages.at(branch.origin, [writer[0]])[0]

    def diff(
        self,
        caller: Caller,
        from_id: str,
        to_id: str,
        from_sequence: int | None = None,
        to_sequence: int | None = None,
    ) -> Diff:
        one, other = self.branch(caller, from_id, "from"), self.branch(caller, to_id, "to")
        before = one, one.sequence_or_head(from_sequence, "fromSequence")
        after = other, other.sequence_or_head(to_sequence, "toSequence")
        return Diff(
            self._lineages.shared_length(one.origin, before[1], other.origin, after[1]),
            list(changes(self.state(*before), self.state(*after))),
            before,
            after,
        )

    def _fold(self, branch: Branch, fold: Fold, at_sequence: int | None) -> dict[str, Json]:
        return self._snapshots.ask(
            branch.origin,
            branch.sequence_or_head(at_sequence, "atSequence"),
            lambda snapshot: self._snapshots.fold(snapshot, fold),
        )
