"""What earlier branches did: the results to reuse, and the effects not to repeat."""

from abc import ABC, abstractmethod
from collections.abc import Container, Iterator
from typing import NamedTuple

from branchline.domain.functions.invocations import ENDED, Identity, Invocation, Kind, Phase
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.events import EventType


class Earlier(NamedTuple):
    run: FunctionRun
    invocation: Invocation
    distance: int
    """0 on the source, 1 on the source's source, and so on."""

    @property
    def has_result(self) -> bool:
        """A failure or a timeout is a result only if the function went on from it."""
        one = self.invocation
        is_reusable = one.end.get("reusable") is not False
        return one.phase in ENDED and is_reusable and one not in self.run.culprits

    @property
    def has_output(self) -> bool:
        return self.has_result and self.invocation.phase is Phase.COMPLETED


class Sources(ABC):
    """A branch's source, that one's source, and so on. Each is read when first needed."""

    def __init__(self, runs: Iterator[FunctionRun]) -> None:
        self._unread = runs
        self._read: list[FunctionRun] = []
        self._unmatched: dict[str, list[Earlier]] = {}
        self._unmatched_at: list[int] = []

    @abstractmethod
    def as_it_is_now(self, source: FunctionRun) -> FunctionRun:
        """It may have gone on since the branch was made from it."""

    @abstractmethod
    def has_changed(self, child: Invocation) -> bool:
        """Whether a child called code that has been edited, though its fingerprint is the same."""

    @abstractmethod
    def is_left_behind(self) -> bool:
        """Whether the branch is a child of one that a jump or a rerun has paused."""

    @property
    def nearest(self) -> FunctionRun | None:
        return next(iter(self), None)

    def find(self, identity: Identity, *, everywhere: bool = False) -> Earlier | None:
        """The nearest such call that has a result, or else the nearest.

        A source that stopped short may not have reached it, so then the next is asked.
        """
        unfinished, has_failed_a_run = None, False
        for distance, run in enumerate(self):
            if invocation := run.by_identity.get(identity):
                found = Earlier(run, invocation, distance)
                is_setback = invocation.phase is Phase.FAILED or invocation.kind is Kind.TIMER
                if found.has_result and not (is_setback and has_failed_a_run):
                    return found
                unfinished = unfinished or found
                has_failed_a_run |= invocation in run.culprits
            is_whole = run.ending and run.ending.type is EventType.WORKFLOW_COMPLETED
            if is_whole and not (everywhere or identity in run.forgone):
                break
        return unfinished

    def repeated_by(
        self, identity: Identity, own: FunctionRun, requested: Container[Identity]
    ) -> Earlier | None:
        """A call of the same task that was made, and that this one may be doing over."""
        sources = list(map(self.as_it_is_now, self))
        for distance, run in enumerate([*sources, own]):
            if (same := run.by_identity.get(identity)) and same.was_made:
                return Earlier(run, same, distance)
        name, heads = identity.name, [run.sequence for run in sources]
        if heads != self._unmatched_at:
            self._unmatched, self._unmatched_at = {}, heads
        if name not in self._unmatched:
            self._unmatched[name] = [
                Earlier(run, one, distance)
                for distance, run in enumerate([own, *sources], start=-1)
                for one in run.by_name.get(name, ())
                if one.was_made
            ][::-1]
        unmatched = self._unmatched[name]
        while unmatched and unmatched[-1].invocation.identity in requested:
            unmatched.pop()
        return unmatched[-1] if unmatched else None

    def deleted(self, own: FunctionRun) -> str | None:
        """The branch at which the chain breaks off, if one of them has been deleted."""
        plan = [own, *self][-1].origin.plan
        return plan.source.branch_id if plan and plan.source else None

    def forget_matches(self) -> None:
        """For a replay from the start."""
        self._unmatched.clear()

    def __iter__(self) -> Iterator[FunctionRun]:
        index = 0
        while True:
            if index == len(self._read):
                if (run := next(self._unread, None)) is None:
                    return
                self._read.append(run)
            yield self._read[index]
            index += 1


def is_other_case(run: FunctionRun, source: FunctionRun) -> bool:
    """A child may take over from one with other arguments, but not what people told that one."""
    is_child = run.origin.plan is not None and run.origin.plan.parent is not None
    is_other = run.origin.workflow_id != source.origin.workflow_id
    return is_child and is_other and run.input != source.input
