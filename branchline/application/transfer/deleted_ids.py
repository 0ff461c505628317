"""The deleted workflows, branches and definitions that a file's history still names."""

from branchline.application.storage.tombstones import tombstone
from branchline.application.transfer import omissions
from branchline.application.transfer.destination import Destination, belongs_to_another
from branchline.application.transfer.export_format import DeletedLine
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import BadInput
from branchline.domain.ids import IdKind, kind_among, parse_id

_KINDS = (IdKind.WORKFLOW, IdKind.BRANCH, IdKind.DEFINITION)
# As a purge leaves a stream: without the first entry, which would say what the thing was.
_AFTER_THE_FIRST = 2


class DeletedIds:
    """Each gets a tombstone, so that a pointer to it can never lead to another user's history."""

    def __init__(self, destination: Destination) -> None:
        self._destination = destination
        self._ids: set[str] = set()

    def __contains__(self, thing_id: object) -> bool:
        return thing_id in self._ids

    def add(self, line: DeletedLine) -> dict[str, Graph]:
        """Returns it if it is a definition that this store still has, to check its runs by."""
        history, caller = self._destination.history, self._destination.caller
        kind = kind_among(_KINDS, line.id, "id")
        if (thing_id := parse_id(kind, line.id, "id")) in self._ids:
            raise BadInput(f"{thing_id} is in the file twice.", field="id")
        self._ids.add(thing_id)
        [head] = history.journal.heads([thing_id])
        if head.version and not head.is_deleted:
            return self._still_here(kind, thing_id)
        if kind is IdKind.DEFINITION:
            self._destination.notes.append(omissions.no_definition(thing_id))
        if not head.version:
            is_branch = kind is IdKind.BRANCH
            homes = (
                [parse_id(IdKind.WORKFLOW, line.workflow_id, "workflow_id")] if is_branch else []
            )
            self._destination.staging.add(
                tombstone(thing_id, caller.user_id, history.clock(), homes, _AFTER_THE_FIRST)
            )
        return {}

    def _still_here(self, kind: IdKind, thing_id: str) -> dict[str, Graph]:
        subjects, caller = self._destination.subjects, self._destination.caller
        if kind is IdKind.DEFINITION and subjects.definitions.find(caller, thing_id):
            return {thing_id: subjects.definitions.graph(thing_id)}
        if (
            kind is IdKind.DEFINITION
            or subjects.history.repository.owner_of(thing_id) != caller.user_id
        ):
            raise belongs_to_another(thing_id)
        return {}
