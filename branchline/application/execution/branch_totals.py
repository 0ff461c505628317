"""What a branch has spent on models, and what it has been spared, in tokens or in dollars."""

from collections.abc import Callable, Mapping
from typing import Generic, NamedTuple, TypeVar

from branchline.application.calls.charges import Charges
from branchline.application.calls.prices import Prices
from branchline.application.history.service import History
from branchline.application.storage.cache import Cache
from branchline.domain.calls.costs import BranchCost, Charge
from branchline.domain.calls.tallies import CHILDREN, IN_OUTPUTS, REUSED, STATED, ChildMention
from branchline.domain.history.branch import Branch, Origin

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

    def of(self, branch: Branch, child_ids: set[str] | None = None) -> Totals[A]:
        """`child_ids` is given the ids of the workflows that count with it."""
        return self._with_children(branch, {}, set() if child_ids is None else child_ids, _DEEPEST)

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
        workflows = repository.workflows([one.child_id for one in children])
        present = [(one, child) for one, child in zip(children, workflows, strict=True) if child]
        currents = repository.known_branches([child.current_branch_id for _, child in present])
        return [(one, current) for (one, _), current in zip(present, currents, strict=True)]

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


class Costs:
    def __init__(self, history: History, prices: Prices, cache_bytes: int) -> None:
        self.prices = prices
        self._totals = BranchTotals(history, Charges(history, prices).up_to, Charge(), cache_bytes)

    def of(self, branch: Branch, child_ids: set[str] | None = None) -> BranchCost:
        if branch.head == 0:
            return BranchCost()
        spent, reused, inherited = self._totals.of(branch, child_ids)
        return BranchCost(spent, reused + inherited)
