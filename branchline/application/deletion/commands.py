"""The use cases that delete workflows, branches and conversations. Each is one commit."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import TypeVar

from branchline.application.access.caller import Caller, Scope
from branchline.application.deletion.dependents import Dependents, Relation
from branchline.application.deletion.extent import Extent
from branchline.application.history.service import History
from branchline.application.storage.tombstones import despite_deletions
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import Conflict, NotFound
from branchline.domain.ids import IdKind, kind_among, parse_id

T = TypeVar("T")

DELETABLE = (IdKind.WORKFLOW, IdKind.BRANCH, IdKind.CONVERSATION)
_DEPENDENTS_NAMED = 10
IDS_A_COMMIT = 100


class DeletionCommands:
    def __init__(self, history: History, dependents: Dependents) -> None:
        self._history = history
        self._dependents = dependents

    def preview(self, caller: Caller, thing_id: str) -> Extent:
        """All that deleting it would take, with `cascade` if it has dependents."""
        caller.require(Scope.READ)
        kind = kind_among(DELETABLE, thing_id, "id")
        extent = self._extent_of(caller, kind, parse_id(kind, thing_id, "id"))
        extent.add_swept(list(extent.workflows))
        return extent

    def delete(
        self,
        caller: Caller,
        kind: IdKind,
        thing_id: str,
        *,
        cascade: bool = False,
        key: IdempotencyKey | None = None,
    ) -> str:
        caller.require(Scope.WRITE)
        thing_id, deleted = parse_id(kind, thing_id, "id"), list[str]()

        def decide(held: ExitStack) -> Decision[str]:
            extent = self._extent_of(caller, kind, thing_id)
            if extent.dependents and not cascade:
                raise _in_use(kind, extent.dependents)
            return _deleting(extent, thing_id, lambda: deleted.extend(extent.ids))

        arguments = ("delete", thing_id, cascade)
        self._history.transactions.run(Command(caller.user_id, key, arguments, None, decide, str))
        self.settle(caller.user_id, deleted, notices=False)
        return thing_id

    def delete_found(
        self, owner_id: str, find: Callable[[Extent], bool], *, unless_changed: bool = False
    ) -> list[str]:
        """Delete what `find` adds, if it returns True. Return the ids of all that went."""

        def decide(held: ExitStack) -> Decision[list[str]]:
            extent = self.extent(owner_id)
            if not (find(extent) and extent.ids):
                return Decision([], [], None)
            return _deleting(extent, extent.ids, unless_changed=unless_changed)

        return despite_deletions(lambda: self._history.transactions.run_once(decide))

    def delete_all(self, owner_id: str, ids: Sequence[str]) -> None:
        """In one commit, with all that builds on them."""

        def find(extent: Extent) -> bool:
            extent.add(ids)
            return True

        self.delete_found(owner_id, find)

    def settle(self, owner_id: str, ids: Sequence[str], *, notices: bool = True) -> None:
        """Delete what came to belong to these as they were deleted.

        Notices may be as many as events, so only a purge looks for those.
        """
        while ids:
            lasts = self._history.journal.read_last(
                [one for one in ids if one.startswith(DELETABLE)]
            )
            deleted = [last for last in lasts if isinstance(last, Tombstone)]

            def find(extent: Extent, deleted: list[Tombstone] = deleted) -> bool:
                extent.add_strays(deleted, notices=notices)
                return True

            ids = self.delete_found(owner_id, find)

    def parts_of(self, thing_id: str) -> list[str]:
        return self._dependents.of([thing_id], Relation.PART)

    def delete_notices(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        """Those of the deleted webhooks among these. It yields between commits."""
        notices = self._dependents.of(IdKind.WEBHOOK.among(ids), Relation.NOTICE)
        for first in range(0, len(notices), IDS_A_COMMIT):
            self.delete_all(owner_id, notices[first : first + IDS_A_COMMIT])
            yield

    def extent(self, owner_id: str) -> Extent:
        return Extent(self._history, self._dependents, owner_id, self._history.clock())

    def _extent_of(self, caller: Caller, kind: IdKind, thing_id: str) -> Extent:
        def find() -> Extent:
            extent = self.extent(caller.user_id)
            extent.add([thing_id])
            return extent

        if thing_id not in (extent := despite_deletions(find)).ids:
            raise NotFound(f"There is no {kind.noun} {thing_id}.", field="id")
        return extent


def _deleting(
    extent: Extent,
    result: T,
    afterwards: Callable[[], None] | None = None,
    *,
    unless_changed: bool = False,
) -> Decision[T]:
    facts = extent.facts(unless_changed=unless_changed)
    return Decision(facts, result, result, afterwards, deletes=True)


def _in_use(kind: IdKind, dependents: Sequence[str]) -> Conflict:
    named = ", ".join(dependents[:_DEPENDENTS_NAMED])
    if (more := len(dependents) - _DEPENDENTS_NAMED) > 0:
        named += f" and {more} more"
    return Conflict(
        f"This {kind.noun} is needed by {named}. "
        "Delete those first, or give `cascade` to delete them with it.",
        field="id",
        rule="in-use",
    )
