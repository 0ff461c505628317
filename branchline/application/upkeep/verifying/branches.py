"""The checks of workflows and branches: how they hang together, and what replaying them gives."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from branchline.application.history.names import names_of
from branchline.application.history.service import History
from branchline.application.transfer.engine_checks import check_engine_data, replay_inherited
from branchline.application.transfer.function_checks import FunctionCheck
from branchline.application.transfer.ports import Reporter
from branchline.application.upkeep.verifying.log import LogCheck
from branchline.application.upkeep.verifying.problems import Problem
from branchline.domain.errors import BadInput, LimitExceeded, Unavailable, quoted
from branchline.domain.functions.run import FunctionRun
from branchline.domain.history.branch import Origin
from branchline.domain.history.edits import applied
from branchline.domain.history.events import Event, EventType
from branchline.domain.history.folds import FOLDS
from branchline.domain.history.names import NAMING_PREFIX
from branchline.domain.json_values import Json, encode

_RESULTS = (EventType.MODULE_COMPLETED, EventType.MODULE_ERROR)
_EVENTS_A_FOLD = 256


class BranchCheck:
    def __init__(self, history: History, log: LogCheck, reporter: Reporter) -> None:
        self._history = history
        self._repository = history.repository
        self._log = log
        self._reporter = reporter
        self._cuts: defaultdict[str | None, set[int]] = defaultdict(set)
        self._named: dict[tuple[str, str], str] = {}

    def current_branch(self, workflow_id: str) -> Iterator[Problem]:
        branch_id = self._repository.known_workflows([workflow_id])[0].current_branch_id
        [branch] = self._repository.branches([branch_id])
        if branch is None or branch.origin.workflow_id != workflow_id:
            yield Problem(f"{workflow_id}: it has no branch {branch_id}, its current one.")

    def origin(self, branch_id: str) -> Iterator[Problem]:
        [origin] = self._repository.origins([branch_id])
        self._cuts[origin.cut.branch_id].add(origin.cut.base)
        if self._repository.owner_of(origin.workflow_id) != origin.owner_id:
            yield Problem(f"{branch_id}: its owner has no workflow {origin.workflow_id}.")
        if not self._follows_its_parent(origin):
            yield Problem(
                f"{branch_id}: its parent {origin.cut.branch_id} does not have "
                f"the event that it was cut at, sequence {origin.cut.base}."
            )

    def name(self, stream: str) -> Iterator[Problem]:
        journal, branch_id = self._history.journal, stream.removeprefix(NAMING_PREFIX)
        [branch], [name] = self._repository.branches([branch_id]), names_of(journal, [branch_id])
        if branch and name:
            other = self._named.setdefault((branch.origin.workflow_id, name), branch_id)
            # The other may have given the name up since it was read.
            is_shared = other != branch_id and names_of(journal, [other]) == [name]
            if is_shared and not journal.deleted_among([other]):
                yield Problem(f"{branch_id}: {other} has the same name, {quoted(name)}.")

    def replay(self, branch_id: str) -> Iterator[Problem]:
        """Once `origin` has seen every branch."""
        [origin] = self._repository.origins([branch_id])
        stops = {*self._cuts.get(branch_id, ()), self._head(origin)}
        yield from self._replay(origin, sorted(stops))
        if origin.plan and (name := self._log.functions.get(origin.plan.definition_id)):
            yield from self._replay_function(origin, name)

    def _follows_its_parent(self, origin: Origin) -> bool:
        cut = origin.cut
        if cut.branch_id is None:
            return cut.base == 0
        [parent] = self._repository.branches([cut.branch_id])
        if parent is None or not parent.origin.cut.base < cut.base <= parent.head:
            return False
        return self._history.lineages.cut(parent.origin, cut.base) == cut

    def _replay_function(self, origin: Origin, name: str) -> Iterator[Problem]:
        """With the checks of an import, so that a sound store's export can be restored."""
        stream, sequence = partial(self._history.lineages.stream, origin), origin.cut.base
        [branch] = self._history.repository.known_branches([origin.branch_id])
        run = FunctionRun(name, origin, None, branch.created_on)
        check = FunctionCheck(run, self._history.limits.max_body_bytes)
        try:
            replay_inherited(run, stream(1, sequence))
            for event in stream(sequence + 1, self._head(origin)):
                sequence = event.sequence
                check_engine_data(event)
                check.take(event)
        except (BadInput, LimitExceeded) as error:
            yield Problem(
                f"{origin.branch_id}: it cannot be replayed at sequence {sequence}: {error}"
            )

    def _replay(self, origin: Origin, stops: list[int]) -> Iterator[Problem]:
        """A branch starts from checkpoints that its parent's replay has stopped at and checked."""
        done, ended = origin.cut.base, set[str]()
        folded = self._checkpointed(origin, done)
        for stop in stops:
            while done < stop:
                last = min(done + _EVENTS_A_FOLD, stop)
                events, done = self._history.lineages.between(origin, done + 1, last), last
                if origin.plan:
                    yield from _second_results(events, ended)
                folded = folded and [
                    applied(values, [edit for event in events for edit in fold.edits(event)])
                    for fold, values in zip(FOLDS, folded, strict=True)
                ]
                self._reporter.advance(len(events))
            if folded is None or encode(folded) != encode(self._checkpointed(origin, stop)):
                text = f"its checkpoints do not give what its events do at sequence {stop}."
                yield Problem(f"{origin.branch_id}: {text}", in_views=True)

    def _checkpointed(self, origin: Origin, sequence: int) -> list[dict[str, Json]] | None:
        snapshots = self._history.snapshots
        try:
            return snapshots.ask(
                origin, sequence, lambda at: [snapshots.fold(at, f) for f in FOLDS]
            )
        except Unavailable:
            raise
        except Exception:  # a damaged row can fail in any way
            return None

    def _head(self, origin: Origin) -> int:
        return origin.cut.base + self._log.versions[origin.branch_id] - 1


def _second_results(events: list[Event], ended: set[str]) -> Iterator[Problem]:
    for event in events:
        if event.type in _RESULTS and (request_id := event.data.get("requestId")):
            if request_id in ended:
                text = f"call {request_id} has a second result at sequence {event.sequence}."
                yield Problem(f"{event.branch_id}: {text}")
            ended.add(request_id)
