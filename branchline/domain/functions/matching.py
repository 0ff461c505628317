"""Which recorded call a workflow function's request is, or where a new one goes."""

from collections import Counter
from collections.abc import Container

from branchline.domain.execution.evaluation import digest
from branchline.domain.functions.arguments import RecentArguments
from branchline.domain.functions.invocations import (
    Identity,
    Invocation,
    Request,
)
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.execution_plan import Address


class Matching:
    def __init__(
        self,
        run: FunctionRun,
        recent: RecentArguments,
        matched: Container[Invocation],
        awaited: Container[Address],
    ) -> None:
        """`matched` and `awaited` are the replay's, which keeps them up to date."""
        self.requested: set[Identity] = set()
        self._run = run
        self._recent = recent
        self._matched = matched
        self._awaited = awaited
        self._occurrences: Counter[tuple[str, str]] = Counter()
        self._ordinals: Counter[str] = Counter()
        self._highest: dict[str, int] = {}

    def match(self, request: Request) -> tuple[Identity, int, Invocation]:
        """The number is the request's place among those of its name."""
        name = request.name
        self._occurrences[name, request.input_hash] += 1
        ordinal = self._ordinals[name] = self._ordinals[name] + 1
        identity = Identity(name, request.input_hash, self._occurrences[name, request.input_hash])
        self.requested.add(identity)
        one = self._run.by_identity.get(identity)
        if one in self._matched:  # an injected result, which another call has taken by its place
            one = None
        if one is not None:
            self._recent.note(request.input, one.started_at, one.start)
        one = one or self._injected_at(name, ordinal) or Invocation(self._place(name, ordinal))
        return identity, ordinal, one

    def _injected_at(self, name: str, ordinal: int) -> Invocation | None:
        one = self._run.invocations.get(Address(name, (), (ordinal,)))
        if one is None or "byPlace" not in one.end or one in self._matched:
            return None
        # It was given for one input of the workflow, and says nothing of another.
        return one if one.end["byPlace"] == digest(self._run.input)[0] else None

    def _place(self, name: str, ordinal: int) -> Address:
        """The nth call is round n, unless a call that the code made before an edit has that."""
        address = Address(name, (), (ordinal,))
        while address in self._run.invocations or address in self._awaited:
            number = self._highest[name] = max(self._highest.get(name, 0), address.rounds[0]) + 1
            address = Address(name, (), (number,))
        return address
