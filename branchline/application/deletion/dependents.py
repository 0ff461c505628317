"""The projection that says what belongs to a workflow, branch or conversation, or builds on it."""

import logging
from collections.abc import Iterator, Sequence
from enum import Enum

from eventsourcing.persistence import Recording

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, under
from branchline.application.storage.store import Change, Slice
from branchline.application.storage.views import Projection
from branchline.domain.conversations.facts import ConversationStarted
from branchline.domain.facts import Fact
from branchline.domain.history.branch import BranchOpened
from branchline.domain.history.samples import SWEEP_ID, sweep_of
from branchline.domain.history.workflow import Purpose, WorkflowStarted
from branchline.domain.ids import IdKind
from branchline.domain.sweeps.spec import BASELINE_ID

logger = logging.getLogger(__name__)

_KINDS = (IdKind.WORKFLOW, IdKind.BRANCH, IdKind.CONVERSATION)
_RANGES_A_READ = 500
_EVENTS_BETWEEN_STEPS = 1000


class Relation(bytes, Enum):
    """What something is to the thing that it is listed under."""

    PART = b"p"
    """A workflow's branch or child, or a run made for a branch, a conversation or an entity."""
    CHILD = b"c"
    """A workflow that a branch started."""
    FORK = b"f"
    """A branch that inherits a branch's events, or a conversation forked from another."""
    REUSER = b"r"
    """A branch that inherits none of a branch's events, but looks there for results and effects."""
    NOTICE = b"n"
    """The run of a webhook's notice, under both the webhook and the branch that it is about."""
    SWEPT = b"s"
    """A branch or a scoring run that a sweep made."""


def rows_under(target_id: str) -> bytes:
    return Table.DEPENDENTS + digest(target_id)


def rows_for(first: Fact) -> list[bytes]:
    """The keys that list a stream, from its first fact."""
    return [
        rows_under(target_id) + relation + listed_id.encode()
        for target_id, relation, listed_id in _relations(first)
    ]


def _relations(first: Fact) -> Iterator[tuple[str, Relation, str]]:
    own = first.originator_id
    match first:
        case BranchOpened(origin=origin):
            yield origin.workflow_id, Relation.PART, own
            if origin.cut.branch_id:
                yield origin.cut.branch_id, Relation.FORK, own
            if (plan := origin.plan) and plan.parent:
                yield plan.parent, Relation.CHILD, origin.workflow_id
            if plan and plan.source and plan.source.branch_id != origin.cut.branch_id:
                yield plan.source.branch_id, Relation.REUSER, own
            if sweep_id := sweep_of(origin):
                yield sweep_id, Relation.SWEPT, own
        case WorkflowStarted(details=details):
            about = details.metadata if isinstance(details.metadata, dict) else {}
            for key, relation in ((SWEEP_ID, Relation.SWEPT), (BASELINE_ID, Relation.PART)):
                if details.purpose is Purpose.SCORING and isinstance(about.get(key), str):
                    yield about[key], relation, own
            if details.subject_id and details.subject_id.startswith(_KINDS):
                yield details.subject_id, Relation.PART, own
            if details.subject_id and details.purpose is Purpose.WEBHOOK:
                yield details.subject_id, Relation.NOTICE, own
            given = details.input if isinstance(details.input, dict) else {}
            if details.purpose is Purpose.WEBHOOK and isinstance(given.get("branchId"), str):
                yield given["branchId"], Relation.NOTICE, own
            if details.purpose is Purpose.MEMORY and isinstance(given.get("entityId"), str):
                yield given["entityId"], Relation.PART, own
        case ConversationStarted(parent_id=str(parent_id)):
            yield parent_id, Relation.FORK, own


class Dependents(Projection):
    """A row outlasts what it lists, until that is erased."""

    def __init__(self, journal: Journal) -> None:
        super().__init__(journal, Table.DEPENDENTS_POSITION)
        journal.after_commit.append(self._keep_up)

    def of(self, target_ids: Sequence[str], relation: Relation) -> list[str]:
        """Each once, in the order of the targets and then of their ids."""
        found: dict[str, None] = {}
        for first in range(0, len(target_ids), _RANGES_A_READ):
            prefixes = [rows_under(one) + relation for one in target_ids[first:][:_RANGES_A_READ]]
            for rows in self.scan_all([*map(under, prefixes)]):
                found |= dict.fromkeys(key[len(prefixes[0]) :].decode() for key, _ in rows)
        return list(found)

    def _keep_up(self, committed: list[Recording[str]]) -> None:
        """A long run's writer moves the view past it, or else its deletion would have to."""
        versions = (one.domain_event.originator_version for one in committed)
        if any(version % _EVENTS_BETWEEN_STEPS == 0 for version in versions):
            try:
                self.step(self._journal.position())
            except Exception:  # the commit is safe, so nothing may fail it
                logger.warning("a view was left for a later reader", exc_info=True)

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        begun = [
            one.stream for one in changes if one.version == 1 and one.stream.startswith(_KINDS)
        ]
        found = self._journal.read([Slice(stream, 1, 1) for stream in begun])
        return {key: b"" for facts in found for first in facts for key in rows_for(first)}
