"""Erasing all of one user's data.

The first commit is an order, which whoever meets it carries out: the request itself, an engine or a
purge. The last is a mark. After it nothing more is deleted, so the user can start afresh.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import islice
from typing import NamedTuple

from branchline.application.access.audit import audited
from branchline.application.access.caller import Caller, Scope
from branchline.application.catalog.lists import audit_order
from branchline.application.catalog.secrets import discard_values
from branchline.application.deletion.commands import IDS_A_COMMIT, DeletionCommands
from branchline.application.deletion.extent import Extent
from branchline.application.deletion.traces import Traces, owned_by
from branchline.application.execution.service import Execution
from branchline.application.execution.stored_definitions import name_stream
from branchline.application.history.lists import decode_listed, workflow_order
from branchline.application.storage.keys import rows_in, under, walk
from branchline.application.storage.subject import Subject
from branchline.application.storage.tombstones import claims, erasure, tombstone
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.access import Action, Audited
from branchline.domain.catalog.entries import ENTRY_PREFIXES, Entry
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.deletion import CLAIM_PREFIX, Claimed, ErasureOrdered, Tombstone, WasDeleted
from branchline.domain.errors import BadInput, NotFound, RuleViolation
from branchline.domain.facts import Fact
from branchline.domain.history.workflow import Purpose, WorkflowSort
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json, checked_text

_EVERYTHING = "user"
"""In an order, in place of an id."""


class UserData(NamedTuple):
    workflows: int
    conversations: int
    definitions: int
    catalog_entries: int


class UserErasure:
    def __init__(
        self,
        execution: Execution,
        commands: DeletionCommands,
        traces: Traces,
        subjects: Sequence[Subject],
    ) -> None:
        self._execution = execution
        self._history = execution.history
        self._journal = execution.history.journal
        self._commands = commands
        self._traces = traces
        self._subjects = subjects

    def preview(self, admin: Caller, user_id: str) -> UserData:
        user_id = _checked(admin, user_id)

        def count(*kinds: str) -> int:
            return sum(
                not (isinstance(last, Tombstone) or _is_deleted_entry(last))
                for ids in _batches(self.owned(user_id, kinds))
                for last in self._journal.read_last(ids)
            )

        return UserData(
            sum(self._history.list_view.count(under(one)) for one in _workflow_lists(user_id)),
            count(IdKind.CONVERSATION),
            count(IdKind.DEFINITION),
            count(*ENTRY_PREFIXES),
        )

    def erase(self, admin: Caller, user_id: str, key: IdempotencyKey | None = None) -> str:
        """It returns once all is deleted. A purge then erases it."""
        user_id = _checked(admin, user_id)

        def decide(held: ExitStack) -> Decision[Fact | None]:
            order = erasure(user_id, [_EVERYTHING], now := self._history.clock())
            [record] = audited(Action.USER_ERASED, admin, None, user_id, now)
            return Decision(
                [order, replace(record, owner_id=user_id)], order, [order.originator_id]
            )

        def recall(order_ids: Json) -> Fact | None:
            return self._journal.read_last(order_ids)[0]

        command = Command(admin.user_id, key, ("eraseUser", user_id), None, decide, recall)
        if isinstance(order := self._history.transactions.run(command), ErasureOrdered):
            list(self.carry_out(order))
        return user_id

    def carry_out(self, order: ErasureOrdered) -> Iterator[None]:
        """Nothing, unless it is for a whole user. It yields between writes."""
        if _EVERYTHING not in order.ids:
            return
        if self._finished_at(order) is None:
            yield from self._delete_all(order)
            self._commit(order, partial(self._forgetting, order.owner_id))
            # Until that commit, their memory could still start work.
            yield from self._delete_all(order)
            self._commit(order, list, is_last=True)
        until = self._finished_at(order) or order.timestamp
        for subject in self._subjects:
            yield from subject.erase_user(order.owner_id, until)
        yield from self._blank_audit_records(order.owner_id, until)

    def _finished_at(self, order: ErasureOrdered) -> datetime | None:
        [mark] = self._journal.read_last([_mark_of(order)])
        return mark.timestamp if isinstance(mark, Tombstone) else None

    def _delete_all(self, order: ErasureOrdered) -> Iterator[None]:
        """Each batch is found before the mark is looked for, so it holds nothing made afresh."""
        user_id = order.owner_id

        def find(ids: list[str], extent: Extent) -> bool:
            extent.add(ids)
            return self._finished_at(order) is None

        # Webhooks go first, so that nothing that follows is announced.
        for ids in _batches(self.owned(user_id, ENTRY_PREFIXES)):
            if self._commit(order, partial(self._ending, user_id, ids)):
                yield from discard_values(self._journal.store.shelf, ids)
        for found in (self.owned(user_id, [IdKind.CONVERSATION]), self._workflows(user_id)):
            for ids in _batches(found):
                deleted = self._commands.delete_found(user_id, partial(find, ids))
                self._commands.settle(user_id, deleted, notices=False)
                yield
        definition_ids = list(self.owned(user_id, [IdKind.DEFINITION]))
        if definition_ids and self._finished_at(order) is None:
            # A cancellation needs the definition, to close the run's calls and questions.
            yield from self._end_runs(set(definition_ids))
            for ids in _batches(definition_ids):
                self._commit(order, partial(self._ending, user_id, ids))
                yield

    def _commit(
        self, order: ErasureOrdered, facts: Callable[[], list[Fact]], *, is_last: bool = False
    ) -> bool:
        """Return whether there was anything to do. Each takes the version that the mark needs."""

        def decide(held: ExitStack) -> Decision[bool]:
            [head] = self._journal.heads([stream := _mark_of(order)])
            if head.is_deleted or not ((found := facts()) or is_last):
                return Decision([], False, None)
            mark = (Tombstone if is_last else Claimed)(
                stream, head.version + 1, self._history.clock()
            )
            return Decision([*found, mark], True, None, deletes=True)

        return self._history.transactions.run_once(decide)

    def _forgetting(self, user_id: str) -> list[Fact]:
        now = self._history.clock()
        found = [subject.forgetting(user_id, now) for subject in self._subjects]
        facts = [fact for own, _ in found for fact in own]
        order = erasure(user_id, (one for _, ids in found for one in ids), now)
        return [order, *facts] if facts else []

    def _ending(self, user_id: str, ids: list[str]) -> list[Fact]:
        """For entries, or for definitions and their names."""
        journal, now = self._journal, self._history.clock()
        taken = dict(zip(ids, claims(journal, ids, now), strict=True))
        lasts = [one for one in journal.read_last(ids) if isinstance(one, Entry | DefinitionSaved)]
        names = {
            name_stream(user_id, one.name) for one in lasts if isinstance(one, DefinitionSaved)
        }
        named = [one for one in journal.read_last(sorted(names)) if one]
        ended = [*lasts, *(one for one in named if not isinstance(one, Tombstone))]
        if not ended:
            return []
        return [
            erasure(user_id, (one.originator_id for one in ended), now),
            *(
                tombstone(one.originator_id, user_id, now, (), one.originator_version + 1)
                for one in ended
            ),
            *(
                Tombstone(claim.originator_id, claim.originator_version, now)
                for claim in (taken[one.originator_id] for one in lasts)
            ),
        ]

    def _end_runs(self, definition_ids: set[str]) -> Iterator[None]:
        """Other users' unfinished ones."""
        execution = self._execution
        for ids in _batches(execution.view.unfinished_branches()):
            for origin in self._history.repository.origins_among(ids):
                if origin.plan and origin.plan.definition_id in definition_ids:
                    try:
                        execution.controls.cancel(Caller(origin.owner_id), origin.branch_id)
                    except WasDeleted:
                        execution.ticks.fail_without(origin.branch_id, origin.plan.definition_id)
                    except (NotFound, RuleViolation):
                        continue  # it has been deleted, or has ended
            yield

    def _blank_audit_records(self, user_id: str, until: datetime) -> Iterator[None]:
        """The records stay, without the one field that the user wrote."""
        if (eraser := self._journal.store.eraser) is None:
            return
        for view in (view for subject in self._subjects for view in subject.views):
            view.catch_up()
        rows = rows_in(self._journal.store.views, under(audit_order(user_id)))
        for ids in _batches(value.decode() for _, value in rows):
            if blanks := [
                self._journal.codec.to_stored_event(replace(one, correlation_id=None))
                for one in self._journal.read_last(ids)
                if isinstance(one, Audited) and one.correlation_id
                if one.executor_id == user_id and one.timestamp <= until
            ]:
                eraser.replace(blanks)
            yield

    def owned(self, user_id: str, kinds: Sequence[str]) -> Iterator[str]:
        """Those that are deleted and not yet erased are among them."""
        for kind in kinds:
            rows = walk(self._traces.scan, under(owned_by(user_id) + kind.encode()))
            yield from (value.decode() for _, value in rows)

    def _workflows(self, user_id: str) -> Iterator[str]:
        for prefix in _workflow_lists(user_id):
            rows = walk(self._history.list_view.scan, under(prefix))
            yield from (decode_listed(value).id for _, value in rows)


def _checked(admin: Caller, user_id: str) -> str:
    admin.require(Scope.ADMIN)
    if not checked_text(user_id, "userId"):
        raise BadInput("Name a user.", field="userId")
    return user_id


def _mark_of(order: ErasureOrdered) -> str:
    return CLAIM_PREFIX + order.originator_id


def _is_deleted_entry(last: Fact | None) -> bool:
    return isinstance(last, Entry) and last.removed and not last.is_template


def _workflow_lists(user_id: str) -> list[bytes]:
    return [workflow_order(user_id, one, None, WorkflowSort.CREATED_AT) for one in (None, *Purpose)]


def _batches(ids: Iterable[str]) -> Iterator[list[str]]:
    rest = iter(ids)
    return iter(lambda: list(islice(rest, IDS_A_COMMIT)), [])
