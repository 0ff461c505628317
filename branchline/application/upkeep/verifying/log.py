"""The checks that take one pass over the log."""

from collections.abc import Iterator

from eventsourcing.persistence import Notification

from branchline.application.storage.codec import NewerStore
from branchline.application.storage.journal import Journal
from branchline.application.storage.transactions import KEY_PREFIX
from branchline.application.upkeep.deletions import Deletions
from branchline.domain.calls.tallies import child_mentions
from branchline.domain.catalog.entries import Entry, Relied
from branchline.domain.conversations.facts import AlternativeAdded, ConversationStarted
from branchline.domain.definitions.versions import DefinitionSaved, VersionNumbered
from branchline.domain.deletion import Tombstone
from branchline.domain.facts import Fact
from branchline.domain.history.branch import BranchOpened, EventRecorded
from branchline.domain.history.events import Progress
from branchline.domain.history.names import NAMING_PREFIX, BranchNamed, WorkflowDescribed
from branchline.domain.history.progress import advance, opening
from branchline.domain.history.scores import SCORES_PREFIX, BranchScored
from branchline.domain.ids import IdKind, sequence_of

# There may be one for each event, so nothing is kept of these.
_OF_ONE_ENTRY = (KEY_PREFIX, IdKind.AUDIT_RECORD, IdKind.ERASURE)
_NAMED_BY_ID = tuple(IdKind)


class LogCheck:
    """Checks entries in the log's order. It keeps a little for each stream, and no entry."""

    def __init__(self, journal: Journal, deletions: Deletions) -> None:
        self._journal = journal
        self._deletions = deletions
        self._branches: dict[str, tuple[int, bool, Progress | None]] = {}
        """The base of each, whether it is executed, and its progress if that is known."""
        self._unmet: dict[str, tuple[str, str]] = {}
        """By a stream that has not come yet, one that points to it, and what it is to that."""
        self.versions: dict[str, int] = {}
        self.functions: dict[str, str] = {}
        """By definition, the workflow function that it stands for."""

    def problems_of(self, entry: Notification) -> Iterator[str]:
        stream, version = str(entry.originator_id), entry.originator_version
        before = self.versions.get(stream, 0)
        if not stream.startswith(_OF_ONE_ENTRY):
            self.versions[stream] = version
            self._unmet.pop(stream, None)
        if version != before + 1 and not self._was_erased(stream, before, version):
            yield f"{stream}: version {version} comes where {before + 1} should."
            self._lose_progress(stream)
        if self._deletions.hides(stream, version):
            return
        try:
            fact = self._journal.codec.to_domain_event(entry)
            yield from (f"{stream}: {problem}" for problem in self._take(stream, fact))
        except NewerStore:
            raise
        except Exception as error:
            yield f"{stream}: version {version} cannot be read: {error}"
            self._lose_progress(stream)

    def unmet_references(self) -> Iterator[str]:
        """Once all entries have been checked."""
        self._deletions.refresh()
        for needed, (stream, role) in self._unmet.items():
            if needed not in self._deletions and stream not in self._deletions:
                yield f"{stream}: its {role} {needed} is missing."

    def _was_erased(self, stream: str, before: int, version: int) -> bool:
        if not self._deletions.hides(stream, version - 1):
            self._deletions.refresh()
        return version > before and self._deletions.hides(stream, version - 1)

    def _lose_progress(self, stream: str) -> None:
        if known := self._branches.get(stream):
            self._branches[stream] = (*known[:2], None)

    def _take(self, stream: str, fact: Fact) -> Iterator[str]:
        is_ended = stream in self._deletions and stream.startswith(_NAMED_BY_ID)
        if is_ended and not isinstance(fact, Tombstone):
            yield f"version {fact.originator_version} comes after its deletion."
        elif isinstance(fact, EventRecorded) and stream in self._branches:
            yield from self._take_event(stream, fact)
        elif isinstance(fact, BranchOpened):
            cut, plan = fact.origin.cut, fact.origin.plan
            self._branches[stream] = (cut.base, plan is not None, opening(cut.progress, plan))
        elif isinstance(fact, DefinitionSaved) and "modules" not in fact.document:
            self.functions[stream] = fact.document["function"]
        for role, needed in _references(fact):
            self._expect(stream, role, needed)

    def _take_event(self, stream: str, fact: EventRecorded) -> Iterator[str]:
        base, executed, before = self._branches[stream]
        event, place = fact.event, base + fact.originator_version - 1
        if not event.sequence == sequence_of(event.id) == place:
            yield f"event {event.id}, with sequence {event.sequence}, is stored at {place}."
        if before and event.progress != advance(
            before, event.type, place, event.closes, executed=executed
        ):
            yield f"the status stored at sequence {place} does not follow from the events."
        self._branches[stream] = (base, executed, event.progress)
        for mention in child_mentions([event]) if executed else ():
            self._expect(stream, "child", mention.child_id)

    def _expect(self, stream: str, role: str, needed: str | None) -> None:
        if needed and needed not in self.versions:
            self._unmet[needed] = (stream, role)


def _references(fact: Fact) -> Iterator[tuple[str, str | None]]:
    """What it points to. Each must be there, or have been deleted."""
    match fact:
        case BranchOpened(origin=origin) if plan := origin.plan:
            yield "definition", plan.definition_id
            yield "source", plan.source.branch_id if plan.source else None
            yield "starting branch", plan.parent
        case BranchNamed():
            yield "branch", fact.originator_id.removeprefix(NAMING_PREFIX)
        case BranchScored():
            yield "branch", fact.originator_id.removeprefix(SCORES_PREFIX)
        case WorkflowDescribed():
            yield "workflow", fact.originator_id.removeprefix(NAMING_PREFIX)
        case VersionNumbered():
            yield "definition", fact.definition_id
        case Entry():
            yield from (("catalog entry", one) for one in fact.references)
        case Relied():
            yield from (("catalog entry", one) for one in fact.entry_ids)
        case ConversationStarted():
            yield "parent", fact.parent_id
        case AlternativeAdded(generation=generation) if generation:
            yield "generation", generation.branch_id
