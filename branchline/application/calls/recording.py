"""The use case that takes an outside engine's call events."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack

from branchline.application.access.caller import Caller, Scope
from branchline.application.calls.index import CallIndex
from branchline.application.history.appending import Appending, check_batch_size
from branchline.application.history.checkpoints import TAIL_EVENTS
from branchline.application.history.opening import require_recorded
from branchline.application.history.service import History
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.calls.deduplication import NewCallEvents
from branchline.domain.calls.events import CallEvent, CallEventInput, checked_call_event
from branchline.domain.calls.graph import ending_of, start_of
from branchline.domain.errors import BranchlineError
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json

logger = logging.getLogger(__name__)


class CallRecording:
    def __init__(self, history: History) -> None:
        self._history = history

    def record(
        self,
        caller: Caller,
        branch_id: str,
        events: Sequence[CallEventInput],
        key: IdempotencyKey | None = None,
    ) -> list[Event]:
        """Store, in one commit, those that the lineage does not hold yet, and return them."""
        caller.require(Scope.WRITE)
        history, branch_id = self._history, parse_id(IdKind.BRANCH, branch_id, "branchId")
        sent = self._checked(events)

        def decide(held: ExitStack) -> Decision[list[Event]]:
            branch = history.repository.own_branch(caller, branch_id, "branchId")
            require_recorded(branch)
            drafts = self._intake(branch, sent).drafts(sent)
            first, added = branch.head + 1, Appending(history.snapshots, branch)
            added.add_all(drafts, history.clock(), caller.trace, "events")
            stored = [first, branch.head]
            return Decision([branch], added.events, stored, lambda: self._committed(added))

        def recall(sequences: Json) -> list[Event]:
            return history.lineages.between(
                history.repository.known_branches([branch_id])[0].origin, *sequences
            )

        arguments = ("recordCalls", branch_id, sent)
        return history.transactions.run(
            Command(caller.user_id, key, arguments, branch_id, decide, recall)
        )

    def _checked(self, events: Sequence[CallEventInput]) -> list[CallEvent]:
        limits = self._history.limits
        check_batch_size(len(events), "events", limits)
        sent: list[CallEvent] = []
        try:
            for event in events:
                sent.append(checked_call_event(event, limits.max_json_depth))
        except BranchlineError as error:
            raise error.within(f"events[{len(sent)}]") from None
        return sent

    def _intake(self, branch: Branch, sent: Sequence[CallEvent]) -> NewCallEvents:
        index = CallIndex(self._history, branch.origin, branch.head)
        requests = {name for one in sent for name in (one.request_id, one.awaited) if name}
        found = index.firsts((start_of(name), 0) for name in requests)
        starts = {name: at for name in requests if (at := found.get((start_of(name), 0)))}
        wanted = {name: (ending_of(name), at) for name, at in starts.items()}
        found = index.firsts(wanted.values())
        endings = {name: found[ask] for name, ask in wanted.items() if ask in found}
        read = self._history.lineages.at(branch.origin, [*starts.values(), *endings.values()])
        by_module = index.by_module(one.operation_id for one in sent if one.operation_id)
        return NewCallEvents(
            dict(zip(starts, read[: len(starts)], strict=True)),
            dict(zip(endings, read[len(starts) :], strict=True)),
            {name: counts.attempts for name, counts in by_module.items()},
        )

    def _committed(self, added: Appending) -> None:
        added.committed()
        # A large batch pays for its own rows. It is safe by now, so nothing here may fail it.
        if len(added.events) >= TAIL_EVENTS:
            try:
                CallIndex(self._history, added.branch.origin, added.branch.head).catch_up()
            except Exception:
                logger.warning("call index left for a later reader", exc_info=True)
