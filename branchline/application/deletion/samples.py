"""What goes when a sweep is deleted: all that it made, but for what somebody has taken up."""

from collections.abc import Sequence

from branchline.application.deletion.dependents import Dependents, Relation
from branchline.application.history.service import History
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import EventType
from branchline.domain.history.samples import is_sample
from branchline.domain.ids import IdKind


def left_by_sweeps(history: History, index: Dependents, ids: Sequence[str]) -> list[str]:
    """Of the sweeps among these: scoring runs, samples, and runs of inputs that never began."""
    if not (made := index.of(IdKind.WORKFLOW.among(ids), Relation.SWEPT)):
        return []
    repository = history.repository
    branches = [*filter(None, repository.branches(IdKind.BRANCH.among(made)))]
    workflows = repository.workflows([*{one.origin.workflow_id for one in branches}])
    current = {one.current_branch_id for one in workflows if one}
    named = set(repository.named_among([one.id for one in branches]))
    going = IdKind.WORKFLOW.among(made)
    for branch in branches:
        is_run = not is_sample(branch.origin)
        is_unused = _never_began(history, branch) if is_run else branch.id not in current
        if is_unused and branch.id not in named and not _is_built_on(history, index, branch):
            going.append(branch.origin.workflow_id if is_run else branch.id)
    return going


def _never_began(history: History, root: Branch) -> bool:
    counts = history.snapshots.counts(root.origin, root.head)
    return not (counts[EventType.WORKFLOW_RESUMED] or counts[EventType.MODULE_STARTED])


def _is_built_on(history: History, index: Dependents, branch: Branch) -> bool:
    later = [*index.of([branch.id], Relation.FORK), *index.of([branch.id], Relation.REUSER)]
    return any(history.repository.branches(later))
