"""Loading Workflows and Branches, at a cost that does not grow with their streams.

Every fact after a stream's first carries all that can change in its aggregate. So the first fact
and the last one are a snapshot that is always there and never stale.
"""

import time
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar, cast

from eventsourcing.domain import BaseAggregate

from branchline.application.access.caller import Caller
from branchline.application.access.sharing import are_shared
from branchline.application.storage.cache import Cache
from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import digest
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import claims
from branchline.domain.access import SHARE_PREFIX
from branchline.domain.deletion import KEEP_PREFIX, Claimed, Tombstone
from branchline.domain.errors import Forbidden, NotFound
from branchline.domain.facts import Fact, FirstFact
from branchline.domain.history.branch import Branch, BranchOpened, Origin
from branchline.domain.history.names import NAMING_PREFIX, name_in
from branchline.domain.history.scores import SCORES_PREFIX
from branchline.domain.history.workflow import Details, Workflow, WorkflowStarted
from branchline.domain.ids import IdKind
from branchline.domain.json_values import encode, footprint

A = TypeVar("A", Workflow, Branch)
T = TypeVar("T")

# Less than a failover takes, after which a store may have lost a branch's last events.
_SECONDS_AT_HAND = 1.0


def list_of(owner_id: str) -> str:
    """What the feed calls a user's workflows, taken together."""
    return _list_of(digest(owner_id).hex())


def _list_of(owner_hash: str) -> str:
    return f"workflows of {owner_hash}"


class NamedBranch(NamedTuple):
    branch: Branch
    name: str | None


class Repository:
    def __init__(self, journal: Journal, cache_bytes: int) -> None:
        self._journal = journal
        self._first_facts: Cache[FirstFact] = Cache(cache_bytes)
        self._last_current: Cache[tuple[Workflow, Branch, Fact | None]] = Cache(cache_bytes // 8)
        self._at_hand: Cache[tuple[Branch, float]] = Cache(cache_bytes // 8)

    def workflows(self, ids: Sequence[str]) -> list[Workflow | None]:
        return cast(list[Workflow | None], self._load(ids))

    def branches(self, ids: Sequence[str]) -> list[Branch | None]:
        return cast(list[Branch | None], self._load(ids))

    def known_workflows(self, ids: Sequence[str]) -> list[Workflow]:
        """Load workflows that something stored points to. Raises WasDeleted, as all `known` do."""
        return self._all(ids, self.workflows(ids))

    def known_branches(self, ids: Sequence[str]) -> list[Branch]:
        """Load branches that something stored points to."""
        return self._all(ids, self.branches(ids))

    def origins(self, branch_ids: Sequence[str]) -> list[Origin]:
        """The origins of branches that are known to exist."""
        firsts = self._all(branch_ids, self._firsts(branch_ids))
        return [cast(BranchOpened, fact).origin for fact in firsts]

    def origins_among(self, streams: Iterable[str]) -> list[Origin]:
        """Of those that are branches. One that was deleted may or may not be among them."""
        firsts = self._firsts(IdKind.BRANCH.among(streams))
        return [cast(BranchOpened, fact).origin for fact in firsts if fact]

    def details(self, workflow_ids: Sequence[str]) -> list[Details]:
        """Of workflows that are known to exist."""
        firsts = self._all(workflow_ids, self._firsts(workflow_ids))
        return [cast(WorkflowStarted, fact).details for fact in firsts]

    def uncache(self, ids: Sequence[str]) -> None:
        for one in ids:
            self._first_facts.take(one)

    def claim(self, workflow_id: str, now: datetime) -> Claimed:
        """To commit with a new branch that relies on the workflow's, read after this."""
        return claims(self._journal, [workflow_id], now)[0]

    def claimed_branch(
        self, caller: Caller, branch_id: str, now: datetime
    ) -> tuple[Branch, Claimed]:
        """With the claim committed, the branch cannot have been deleted in between."""
        origins = self.origins_among([branch_id])
        claim = self.claim(origins[0].workflow_id if origins else "", now)
        return self.own_branch(caller, branch_id, "branchId"), claim

    def containers_of(self, streams: Sequence[str]) -> list[str]:
        """Each branch's workflow, and each workflow's list and the thing that it is for."""
        streams = [one.removeprefix(NAMING_PREFIX).removeprefix(SCORES_PREFIX) for one in streams]
        subjects = (one.removeprefix(SHARE_PREFIX).removeprefix(KEEP_PREFIX) for one in streams)
        containers = IdKind.WORKFLOW.among(subjects)
        branch_ids, erased = IdKind.BRANCH.among(streams), []
        for branch_id, first in zip(branch_ids, self._firsts(branch_ids), strict=True):
            if isinstance(first, BranchOpened):
                containers.append(first.origin.workflow_id)
            else:
                erased.append(branch_id)
        for workflow_id, first in zip(list(containers), self._firsts(containers), strict=True):
            if isinstance(first, WorkflowStarted):
                containers += [list_of(first.owner_id), *filter(None, [first.details.subject_id])]
            else:
                erased.append(workflow_id)
        for last in self._journal.read_last(erased):
            if isinstance(last, Tombstone):
                containers += [_list_of(last.owner), *last.containers]
        return containers

    def owner_of(self, workflow_or_branch_id: str) -> str | None:
        [found] = self._load([workflow_or_branch_id])
        return _owner_id(found) if isinstance(found, Branch | Workflow) else None

    def readable(self, caller: Caller, found: Sequence[A | None]) -> list[A | None]:
        """What is neither the caller's nor shared is as good as missing."""
        others = [_workflow_id(one) for one in found if one and _owner_id(one) != caller.user_id]
        hidden = {
            key
            for key, shared in zip(others, are_shared(self._journal, others), strict=True)
            if not shared
        }
        return [None if one is None or _workflow_id(one) in hidden else one for one in found]

    def workflow(self, caller: Caller, workflow_id: str, field: str) -> Workflow:
        [workflow] = self.readable(caller, self.workflows([workflow_id]))
        if workflow is None:
            raise NotFound(f"There is no workflow {workflow_id}.", field=field)
        return workflow

    def branch(self, caller: Caller, branch_id: str, field: str) -> Branch:
        [branch] = self.readable(caller, self.branches([branch_id]))
        if branch is None:
            raise _no_branch(branch_id, field)
        return branch

    def named_branches(self, caller: Caller, ids: Sequence[str]) -> list[NamedBranch | None]:
        """Those that the caller can read, with their names in the same read."""
        lasts = self._journal.read_last([*ids, *(NAMING_PREFIX + one for one in ids)])
        branches = self.readable(caller, cast(list[Branch | None], self._built(lasts[: len(ids)])))
        pairs = zip(branches, lasts[len(ids) :], strict=True)
        return [NamedBranch(one, name_in(naming)) if one else None for one, naming in pairs]

    def named_among(self, branch_ids: Sequence[str]) -> list[str]:
        namings = self._journal.read_last([NAMING_PREFIX + one for one in branch_ids])
        return [one for one, naming in zip(branch_ids, namings, strict=True) if name_in(naming)]

    def named_branch(self, caller: Caller, branch_id: str, field: str) -> NamedBranch:
        [found] = self.named_branches(caller, [branch_id])
        if found is None:
            raise _no_branch(branch_id, field)
        return found

    def current_branch(self, caller: Caller, workflow_id: str, field: str = "id") -> NamedBranch:
        """In one read, if the same branch was current the last time. It must not be changed."""
        workflow: Workflow | None = None
        branch: Branch | None = None
        naming: Fact | None = None
        if (last := self._last_current.get(workflow_id)) is None:
            [workflow] = self.workflows([workflow_id])
        elif lasts := self._journal.read_last_if_moved(_versions(*last)):
            workflow, branch = cast(tuple[Workflow | None, Branch | None], self._built(lasts[:2]))
            naming = lasts[2]
        else:
            workflow, branch, naming = last
        if (workflow := self.readable(caller, [workflow])[0]) is None:
            raise NotFound(f"There is no workflow {workflow_id}.", field=field)
        if branch is None or branch.id != workflow.current_branch_id:
            branch_id = workflow.current_branch_id
            head, naming = self._journal.read_last([branch_id, NAMING_PREFIX + branch_id])
            branch = cast(Branch, self._all([branch_id], self._built([head]))[0])
        if last is None or last[1] is not branch:
            size = footprint(encode((workflow.details, branch.origin, name_in(naming))))
            self._last_current.put(workflow_id, (workflow, branch, naming), size)
        return NamedBranch(branch, name_in(naming))

    def keep_at_hand(self, branch: Branch) -> None:
        """Spare the next writer a read, if it says which head it expects. Give up the branch."""
        size = footprint(encode(branch.origin))
        self._at_hand.put(branch.id, (branch, time.monotonic() + _SECONDS_AT_HAND), size)

    def take_at_hand(self, caller: Caller, branch_id: str, head: int | None) -> Branch | None:
        """The caller's own branch as it was at that head. Only a commit shows that it still is."""
        branch, until = self._at_hand.take(branch_id) or (None, 0.0)
        if branch is None or time.monotonic() > until:
            return None
        return branch if (branch.head, branch.origin.owner_id) == (head, caller.user_id) else None

    def own_workflow(self, caller: Caller, workflow_id: str, field: str) -> Workflow:
        return _owned(caller, self.workflow(caller, workflow_id, field), field)

    def own_branch(self, caller: Caller, branch_id: str, field: str) -> Branch:
        return _owned(caller, self.branch(caller, branch_id, field), field)

    def _load(self, ids: Sequence[str]) -> list[BaseAggregate[str] | None]:
        return self._built(self._journal.read_last(ids))

    def _built(self, found: Sequence[Fact | None]) -> list[BaseAggregate[str] | None]:
        lasts = [None if isinstance(one, Tombstone) else one for one in found]
        for last in lasts:
            if isinstance(last, FirstFact):
                self._remember(last)
        firsts = iter(self._firsts([last.originator_id for last in lasts if last is not None]))
        aggregates: list[BaseAggregate[str] | None] = []
        for last in lasts:
            first = next(firsts) if last else None
            aggregate: BaseAggregate[str] | None = first.mutate(None) if first else None
            if aggregate is not None and last is not None and last.originator_version > 1:
                aggregate.version = last.originator_version - 1
                last.mutate(aggregate)
            aggregates.append(aggregate)
        return aggregates

    def _firsts(self, ids: Sequence[str]) -> list[FirstFact | None]:
        """None for those that have been erased."""
        found = {stream: fact for stream in ids if (fact := self._first_facts.get(stream))}
        missing = [Slice(stream, 1, 1) for stream in dict.fromkeys(ids) if stream not in found]
        for facts in self._journal.read(missing):
            for first in facts:
                found[first.originator_id] = self._remember(cast(FirstFact, first))
        return [found.get(stream) for stream in ids]

    def _all(self, ids: Sequence[str], found: list[T | None]) -> list[T]:
        for stream, one in zip(ids, found, strict=True):
            if one is None:
                raise self._journal.missing(stream)
        return cast(list[T], found)

    def _remember(self, fact: FirstFact) -> FirstFact:
        self._first_facts.put(fact.originator_id, fact, footprint(encode(fact)))
        return fact


def _versions(workflow: Workflow, branch: Branch, naming: Fact | None) -> dict[str, int | None]:
    return {
        workflow.id: workflow.version,
        branch.id: branch.version,
        NAMING_PREFIX + branch.id: naming.originator_version if naming else None,
    }


def _no_branch(branch_id: str, field: str) -> NotFound:
    return NotFound(f"There is no branch {branch_id}.", field=field)


def _owner_id(found: Workflow | Branch) -> str:
    return found.origin.owner_id if isinstance(found, Branch) else found.owner_id


def _workflow_id(found: Workflow | Branch) -> str:
    return found.origin.workflow_id if isinstance(found, Branch) else found.id


def _owned(caller: Caller, found: A, field: str) -> A:
    if _owner_id(found) != caller.user_id:
        message = f"This workflow is shared for reading. Only {_owner_id(found)} can change it."
        raise Forbidden(message, field=field, rule="owner-only")
    return found
