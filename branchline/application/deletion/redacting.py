"""Overwriting texts in a run that stays, and in all that it passed them on to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from branchline.application.deletion.dependents import Dependents, Relation
from branchline.application.execution.service import Execution
from branchline.application.history.lineages import BATCH
from branchline.application.search.index import Mask, TextIndex
from branchline.application.storage.codec import compress, decompress
from branchline.application.storage.journal import reaching_store
from branchline.application.storage.keys import Table, rows_in, under
from branchline.application.storage.store import Eraser, Slice
from branchline.domain.errors import Conflict
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Status
from branchline.domain.history.workflow import Workflow
from branchline.domain.ids import IdKind, uuid_bytes
from branchline.domain.json_values import encode

_MASK = "[forgotten]"
_PASSED_ON = (Relation.PART, Relation.FORK, Relation.REUSER, Relation.NOTICE)


class Redacting:
    def __init__(self, execution: Execution, dependents: Dependents, texts: TextIndex) -> None:
        self._history = execution.history
        self._store = execution.history.journal.store
        self._runs = execution.runs
        self._timelines = execution.timelines
        self._transcripts = execution.transcripts
        self._dependents = dependents
        self._texts = texts

    def redact(
        self, eraser: Eraser, owner_id: str, workflow_id: str, texts: Sequence[str]
    ) -> Iterator[None]:
        """Raises Conflict, with nothing changed, while one of the runs could store them again."""
        workflows, branches = self._family(owner_id, workflow_id)
        current = {one.current_branch_id for one in workflows}
        for branch in branches:
            status = branch.progress.status
            if not status.has_ended and (status is not Status.PAUSED or branch.id in current):
                raise Conflict(
                    f"Run {branch.id} was told something that has since been deleted. "
                    "Wait for it to end, or cancel it."
                )
        mask = partial(_masked, sorted(texts, key=len, reverse=True))
        for branch in branches:
            for first in range(1, branch.version + 1, BATCH):
                if self._in_log(eraser, Slice(branch.id, first, first + BATCH - 1), mask):
                    self._history.snapshots.clear_caches()
                yield
            self._in_packs(branch.id, mask)
            self._texts.read_again(owner_id, branch.origin.workflow_id, branch.id, mask)
        # The first workflow goes last, since a purge that is cut short finds the texts there.
        for one in reversed(workflows):
            # Before, in case the purge ends there. After, in case the index was rebuilt between.
            self._texts.read_again(owner_id, one.id, one.id, mask)
            if self._in_log(eraser, Slice(one.id, 1, 1), mask):
                self._texts.read_again(owner_id, one.id, one.id, mask)
        self._history.repository.uncache([one.id for one in (*workflows, *branches)])
        for branch in branches:
            self._runs.forget(branch.id)
        self._transcripts.clear_caches()
        self._timelines.forget_texts()
        yield
        yield from self._texts.sweep(owner_id)

    def _family(self, owner_id: str, workflow_id: str) -> tuple[list[Workflow], list[Branch]]:
        """The workflow, its children, forks and notices, and theirs in turn."""
        repository, seen, new = self._history.repository, {workflow_id}, [workflow_id]
        workflows, branches = list[Workflow](), list[Branch]()
        while new:
            wholes = filter(None, repository.workflows(IdKind.WORKFLOW.among(new)))
            workflows += (own := [one for one in wholes if one.owner_id == owner_id])
            parts = filter(None, repository.branches(IdKind.BRANCH.among(new)))
            branches += (runs := [one for one in parts if one.origin.owner_id == owner_id])
            ids = [one.id for one in (*own, *runs)]
            found = {key for how in _PASSED_ON for key in self._dependents.of(ids, how)}
            new = sorted((found | {one.origin.workflow_id for one in runs}) - seen)
            seen.update(new)
        return workflows, branches

    def _in_log(self, eraser: Eraser, part: Slice, mask: Mask) -> bool:
        with reaching_store():
            [entries] = self._store.read_slices([part])
            changed = [replace(one, state=new) for one in entries if (new := mask(one.state))]
            if changed:
                eraser.replace(changed)
        return bool(changed)

    def _in_packs(self, branch_id: str, mask: Mask) -> None:
        """In place: a reader could remake a checkpoint while the packs behind it were removed."""
        views = self._store.views
        for key, stored in rows_in(views, under(Table.PACKS + uuid_bytes(branch_id))):
            if new := mask(stored):
                views.write({key: new}, (key, stored))
                self._history.snapshots.clear_caches()


def _masked(texts: Sequence[str], stored: bytes) -> bytes | None:
    """Stored JSON without the texts, or None if it has none of them."""
    new = old = decompress(stored)
    for text in texts:
        # Of the same length, since a later call's arguments may be stored as offsets into it.
        mask = _MASK.ljust(len(text))[: len(text)]
        new = new.replace(encode(text)[1:-1], mask.encode())
    return None if new == old else compress(new)
