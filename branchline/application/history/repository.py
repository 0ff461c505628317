"""Loading Workflows and Branches, at a cost that does not grow with their streams.

Every fact after a stream's first carries all that can change in its aggregate. So the first fact
and the last one are a snapshot that is always there and never stale.
"""

from collections.abc import Sequence
from typing import cast

from eventsourcing.domain import BaseAggregate

from branchline.application.cache import Cache
from branchline.application.caller import Caller
from branchline.application.journal import Journal
from branchline.application.store import Slice
from branchline.domain.errors import NotFound
from branchline.domain.facts import FirstFact
from branchline.domain.history.branch import Branch, BranchOpened, Origin
from branchline.domain.history.workflow import Workflow, WorkflowStarted
from branchline.domain.ids import IdKind
from branchline.domain.json_values import encode, footprint


def list_of(owner_id: str) -> str:
    """What the feed calls a user's workflows, taken together."""
    return f"workflows of {owner_id}"


class Repository:
    def __init__(self, journal: Journal, cache_bytes: int) -> None:
        self._journal = journal
        self._first_facts: Cache[FirstFact] = Cache(cache_bytes)

    def workflows(self, ids: Sequence[str]) -> list[Workflow | None]:
        return cast(list[Workflow | None], self._load(ids))

    def branches(self, ids: Sequence[str]) -> list[Branch | None]:
        return cast(list[Branch | None], self._load(ids))

    def known_workflows(self, ids: Sequence[str]) -> list[Workflow]:
        """Load workflows that something stored points to."""
        return cast(list[Workflow], self._load(ids))

    def known_branches(self, ids: Sequence[str]) -> list[Branch]:
        """Load branches that something stored points to."""
        return cast(list[Branch], self._load(ids))

    def origins(self, branch_ids: Sequence[str]) -> list[Origin]:
        """The origins of branches that are known to exist."""
        return [cast(BranchOpened, fact).origin for fact in self._firsts(branch_ids)]

    def containers_of(self, streams: Sequence[str]) -> list[str]:
        """The workflow that each branch is in, and the list that each workflow is in."""
        ours = [stream for stream in streams if stream.startswith((IdKind.BRANCH, IdKind.WORKFLOW))]
        containers = []
        for first in self._firsts(ours):
            if isinstance(first, BranchOpened):
                containers += [first.origin.workflow_id, list_of(first.origin.owner_id)]
            elif isinstance(first, WorkflowStarted):
                containers.append(list_of(first.owner_id))
        return containers

    def owner_of(self, workflow_or_branch_id: str) -> str | None:
        [found] = self._load([workflow_or_branch_id])
        if isinstance(found, Branch):
            return found.origin.owner_id
        return found.owner_id if isinstance(found, Workflow) else None

    def own_workflow(self, caller: Caller, workflow_id: str, field: str) -> Workflow:
        [workflow] = self.workflows([workflow_id])
        if workflow is None or workflow.owner_id != caller.user_id:
            raise NotFound(f"There is no workflow {workflow_id}.", field=field)
        return workflow

    def own_branch(self, caller: Caller, branch_id: str, field: str) -> Branch:
        [branch] = self.branches([branch_id])
        if branch is None or branch.origin.owner_id != caller.user_id:
            raise NotFound(f"There is no branch {branch_id}.", field=field)
        return branch

    def _load(self, ids: Sequence[str]) -> list[BaseAggregate[str] | None]:
        lasts = self._journal.read_last(ids)
        for last in lasts:
            if isinstance(last, FirstFact):
                self._remember(last)
        firsts = iter(self._firsts([last.originator_id for last in lasts if last is not None]))
        aggregates: list[BaseAggregate[str] | None] = []
        for last in lasts:
            aggregate: BaseAggregate[str] | None = (
                None if last is None else next(firsts).mutate(None)
            )
            if aggregate is not None and last is not None and last.originator_version > 1:
                aggregate.version = last.originator_version - 1
                last.mutate(aggregate)
            aggregates.append(aggregate)
        return aggregates

    def _firsts(self, ids: Sequence[str]) -> list[FirstFact]:
        found = {stream: fact for stream in ids if (fact := self._first_facts.get(stream))}
        missing = [Slice(stream, 1, 1) for stream in dict.fromkeys(ids) if stream not in found]
        for [first] in self._journal.read(missing):
            found[first.originator_id] = self._remember(cast(FirstFact, first))
        return [found[stream] for stream in ids]

    def _remember(self, fact: FirstFact) -> FirstFact:
        self._first_facts.put(fact.originator_id, fact, footprint(encode(fact)))
        return fact
