"""What a branch or a workflow has spent on models, and been spared, in tokens or in dollars."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from branchline.application.calls.charges import Charges
from branchline.application.calls.prices import Prices
from branchline.application.history.service import History
from branchline.application.storage.cache import Cache
from branchline.application.storage.tombstones import despite_deletions
from branchline.domain.calls.costs import Charge, Cost
from branchline.domain.calls.tallies import CHILDREN, IN_OUTPUTS, REUSED, STATED, ChildMention
from branchline.domain.history.branch import Branch, Origin
from branchline.domain.history.samples import is_sample
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.state import SweepState

A = TypeVar("A", int, Charge)

_BYTES_A_CHILD = _BYTES_A_LINEAGE = 400
_DEEPEST = 100


class Totals(NamedTuple, Generic[A]):
    spent: A
    reused: A
    inherited: A


class _Lineage(NamedTuple, Generic[A]):
    totals: Totals[A]
    """Without its children's."""
    children: list[ChildMention]


class BranchTotals(Generic[A]):
    """`running` gives a lineage's tallies from stored totals, so its length does not matter."""

    def __init__(
        self,
        history: History,
        running: Callable[[Origin, int], Mapping[str, A]],
        zero: A,
        cache_bytes: int,
    ) -> None:
        self._history = history
        self._running: Callable[[Origin, int], Mapping[str, A]] = running
        self._zero: A = zero
        self._recent: Cache[_Lineage[A]] = Cache(cache_bytes)

    def of(self, branch: Branch) -> Totals[A]:
        return self._with_children(branch, {}, set(), _DEEPEST)

    def of_workflow(self, branches: list[Branch], child_ids: set[str]) -> tuple[A, A]:
        """Spent and saved on all of its branches, and by the children that those started.

        `child_ids` is given the ids of the workflows that count with it.
        """
        spent = saved = self._zero
        seen, spared = {one.origin.workflow_id for one in branches}, list[ChildMention]()
        while branches:
            started = set[str]()
            for branch in self._without_samples(branches):
                totals, children = self._lineage(branch)
                spent, saved = spent + totals.spent, saved + totals.reused + totals.inherited
                child_ids.update(one.child_id for one in children)
                for one in children:
                    if one.is_start and one.sequence > branch.origin.cut.base:
                        started.add(one.child_id)
                    else:
                        spared.append(one)
            seen |= (new := started - seen)
            branches = self._history.lists.branches_of(sorted(new)) if new else []
        known: dict[str, Totals[A]] = {}
        for _, current in self._current_branches(spared):
            saved = sum(self._with_children(current, known, child_ids, _DEEPEST), saved)
        return spent, saved

    def _without_samples(self, branches: list[Branch]) -> list[Branch]:
        """What they cost is their sweep's, unless one has become its run's current branch."""
        swept: set[str] = {one.origin.workflow_id for one in branches if is_sample(one.origin)}
        workflows = self._history.repository.workflows(list(swept)) if swept else []
        current = {one.current_branch_id for one in workflows if one}
        return [one for one in branches if one.id in current or not is_sample(one.origin)]

    def _with_children(
        self, branch: Branch, known: dict[str, Totals[A]], child_ids: set[str], room: int
    ) -> Totals[A]:
        """An imported file may nest children in any way, even in a circle."""
        zero = self._zero
        if branch.id in known or room < 0:
            return known.get(branch.id, Totals(zero, zero, zero))
        known[branch.id] = Totals(zero, zero, zero)
        (spent, reused, inherited), children = self._lineage(branch)
        child_ids.update(one.child_id for one in children)
        for mention, current in self._current_branches(children):
            totals = self._with_children(current, known, child_ids, room - 1)
            if mention.sequence <= branch.origin.cut.base:
                inherited += sum(totals, zero)
            elif mention.is_start:
                spent, reused = spent + totals.spent + totals.inherited, reused + totals.reused
            else:
                reused += sum(totals, zero)
        known[branch.id] = Totals(spent, reused, inherited)
        return known[branch.id]

    def _current_branches(self, children: list[ChildMention]) -> list[tuple[ChildMention, Branch]]:
        if not children:
            return []
        repository = self._history.repository
        workflows = filter(None, repository.workflows([*{one.child_id for one in children}]))
        currents = repository.known_branches([one.current_branch_id for one in workflows])
        by_child = {one.origin.workflow_id: one for one in currents}
        return [(one, by_child[one.child_id]) for one in children if one.child_id in by_child]

    def _lineage(self, branch: Branch) -> _Lineage[A]:
        if known := self._recent.get((branch.id, branch.head)):
            return known
        snapshots, origin, zero = self._history.snapshots, branch.origin, self._zero
        before, now = (self._running(origin, at) for at in (origin.cut.base, branch.head))
        paid: list[str] = [STATED] if branch.is_executed else [STATED, IN_OUTPUTS]
        totals = Totals(
            spent=sum([now.get(key, zero) - before.get(key, zero) for key in paid], zero),
            reused=now.get(REUSED, zero) - before.get(REUSED, zero),
            inherited=sum((before.get(key, zero) for key in (*paid, REUSED)), zero),
        )
        has_children = branch.is_executed and snapshots.counts(origin, branch.head)[CHILDREN]
        mentions = snapshots.children(origin, branch.head) if has_children else []
        # A child that was cut off is followed by another, which reuses what it had done.
        last = {one.place: one for one in mentions}
        children = [m for m in mentions if m.sequence > origin.cut.base or last[m.place] is m]
        lineage = _Lineage(totals, children)
        size = _BYTES_A_LINEAGE + len(children) * _BYTES_A_CHILD
        self._recent.put((branch.id, branch.head), lineage, size)
        return lineage


class WorkflowCost(NamedTuple):
    cost: Cost
    child_ids: set[str]
    """The workflows that count with it."""


class Costs:
    def __init__(self, history: History, prices: Prices, cache_bytes: int) -> None:
        self.prices = prices
        self._totals = BranchTotals(history, Charges(history, prices).up_to, Charge(), cache_bytes)
        self._history = history

    def of(self, branch: Branch) -> Cost:
        if branch.origin.is_sweep:
            return self._of_sweep(branch)
        spent, reused, inherited = self._totals.of(branch)
        return Cost(spent, reused + inherited)

    def of_workflows(self, ids: Sequence[str]) -> list[WorkflowCost]:
        def add_up() -> list[WorkflowCost]:
            branches: dict[str, list[Branch]] = {one: [] for one in ids}
            for branch in self._history.lists.branches_of(list(branches)):
                branches[branch.origin.workflow_id].append(branch)
            return [self._of_workflow(branches[one]) for one in ids]

        return despite_deletions(add_up)

    def _of_workflow(self, branches: list[Branch]) -> WorkflowCost:
        if branches and branches[0].origin.is_sweep:
            return WorkflowCost(self._of_sweep(branches[0]), set())
        child_ids = set[str]()
        return WorkflowCost(Cost(*self._totals.of_workflow(branches, child_ids)), child_ids)

    def _of_sweep(self, sweep: Branch) -> Cost:
        """As it has recorded it, so that this is what its limit is held against."""
        [details] = self._history.repository.details([sweep.origin.workflow_id])
        state = SweepState(Spec.read(details.input))
        for event in self._history.lineages.stream(sweep.origin, 1, sweep.head):
            state.apply(event)
        samples = (one for one in state.samples.values() if not one.key.is_source)
        return Cost(state.spent, sum((one.saved for one in samples), Charge()))
