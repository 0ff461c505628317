"""Copying a staged import, and its definitions, into a store that may hold a part of it already."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby

from eventsourcing.persistence import IntegrityError, StoredEvent

from branchline.application.access.sharing import are_shared
from branchline.application.execution.stored_definitions import are_archived, name_stream
from branchline.application.history.lineages import BATCH
from branchline.application.process.clock import Clock, new_id
from branchline.application.storage.journal import Journal
from branchline.application.storage.store import Slice
from branchline.application.storage.tombstones import TOMBSTONE
from branchline.application.transfer.destination import was_deleted
from branchline.application.transfer.ports import Carried, Reporter
from branchline.domain.definitions.versions import (
    ARCHIVE_PREFIX,
    DefinitionArchived,
    DefinitionSaved,
    VersionNumbered,
)
from branchline.domain.errors import Conflict, quoted
from branchline.domain.facts import Fact
from branchline.domain.history.branch import BranchOpened, EventRecorded
from branchline.domain.history.workflow import WorkflowStarted
from branchline.domain.ids import IdKind
from branchline.domain.json_values import encode

_NO_DEFINITION = ""


class Merging:
    def __init__(self, scratch: Journal, target: Journal) -> None:
        self._scratch = scratch
        self._target = target
        self._held: dict[str, int] = {}
        self._whole: set[str] = set()
        self.new_entries = self.new_events = 0

    def compare(self, streams: Sequence[str], reporter: Reporter) -> None:
        """Find how much of each stream the target holds, and refuse any that differs."""
        for start in range(0, len(streams), BATCH):
            theirs = _versions(self._target, streams[start : start + BATCH])
            if theirs and not self._held:
                reporter.stage("Comparing")
            for stream, ours in _versions(self._scratch, list(theirs)).items():
                self._held[stream] = shared = min(ours, theirs[stream])
                if shared == ours:
                    self._whole.add(stream)
                for first in range(1, shared + 1, BATCH):
                    part = Slice(stream, first, min(first + BATCH - 1, shared))
                    reporter.advance(self._compare(part))

    def holds(self, stream: str) -> bool:
        return stream in self._held

    def adds_to(self, stream: str) -> bool:
        return stream not in self._whole

    def copy(self, facts: Sequence[Fact], reporter: Reporter) -> None:
        """Add these facts and what the target lacks, in one commit."""
        self.new_entries += len(facts)
        ahead = map(self._target.codec.to_stored_event, facts)
        entries = chain(ahead, self._missing(reporter))
        if (first := next(entries, None)) is None:
            return
        try:
            self._target.insert_all(chain([first], entries))
        except IntegrityError:
            raise Conflict(
                "Something that this file adds to was changed during the import. Try again."
            ) from None

    def _compare(self, part: Slice) -> int:
        [ours], theirs = self._scratch.read([part]), self._target.read_known([part])
        for staged, stored in zip(ours, theirs, strict=True):
            # As JSON, because Python holds 1, 1.0 and True equal, and ignores the order of keys.
            if encode(staged) != encode(stored):
                raise Conflict(_difference(staged, stored))
        return sum(isinstance(fact, EventRecorded) for fact in ours)

    def _missing(self, reporter: Reporter) -> Iterator[StoredEvent]:
        position = 0
        while batch := self._scratch.recorder.select_notifications(position + 1, BATCH):
            position = batch[-1].id
            new = [e for e in batch if e.originator_version > self._held.get(_stream(e), 0)]
            self.new_entries += len(new)
            self.new_events += sum(map(_is_event, new))
            yield from new
            reporter.advance(sum(map(_is_event, batch)))


def _versions(journal: Journal, streams: Sequence[str]) -> Mapping[str, int]:
    heads = dict(zip(streams, journal.heads(streams), strict=True))
    for stream, head in heads.items():
        if head.is_deleted:
            raise was_deleted(stream)
    return {stream: head.version for stream, head in heads.items() if head.version}


def _stream(entry: StoredEvent) -> str:
    return str(entry.originator_id)


def _is_event(entry: StoredEvent) -> bool:
    is_later = entry.originator_version > 1 and not entry.topic.startswith(TOMBSTONE.name)
    return is_later and _stream(entry).startswith(IdKind.BRANCH)


def _owner(fact: Fact) -> str | None:
    if isinstance(fact, BranchOpened):
        return fact.origin.owner_id
    return fact.owner_id if isinstance(fact, WorkflowStarted) else None


def _difference(staged: Fact, stored: Fact) -> str:
    stream = staged.originator_id
    thing = f"Workflow {stream}" if stream.startswith(IdKind.WORKFLOW) else f"Branch {stream}"
    if _owner(staged) != _owner(stored):
        return f"{thing} is in this store already, and belongs to another user."
    if isinstance(staged, EventRecorded):
        where = f"at sequence {staged.event.sequence}"
    elif staged.originator_version > 1:
        where = f"at switch {staged.originator_version - 1} of its current branch"
    else:
        where = "in how it starts"
    return (
        f"{thing} is in this store already, and differs from the file {where}. "
        "To keep both, import into another store."
    )


class DefinitionVersions:
    """Fits a file's definitions in among the versions that their new owner has already.

    Lists take the version committed last for the latest, and look-ups by name the highest. So a
    name is only ever given numbers above its highest, in rising order.
    """

    def __init__(self, target: Journal, clock: Clock) -> None:
        self._target = target
        self._clock = clock
        self.facts: list[Fact] = []
        """To be committed in this order."""
        self.notes: list[str] = []
        """What the user should know once they are."""

    def fit(self, carried: Sequence[Carried]) -> None:
        lacked = [one for one in carried if not self._is_held(one.saved)]
        self.facts += [one.saved for one in lacked if one.unlisted]
        self.facts += [
            DefinitionArchived(ARCHIVE_PREFIX + one.saved.originator_id, 1, self._clock())
            for one in lacked
            if one.archived
        ]
        new = [one.saved for one in lacked if not one.unlisted]
        new.sort(key=lambda saved: (saved.name, saved.version))
        for _, versions in groupby(new, lambda saved: saved.name):
            self._fit_name(list(versions))

    def _is_held(self, ours: DefinitionSaved) -> bool:
        if self._target.deleted_among([ours.originator_id]):
            raise was_deleted(ours.originator_id)
        theirs = self._stored(ours.originator_id)
        if theirs is None:
            return False
        held = f"Definition {ours.originator_id} is in this store already"
        if (
            theirs.owner_id != ours.owner_id
            and not are_shared(self._target, [ours.originator_id])[0]
        ):
            raise Conflict(f"{held}, and belongs to another user.")
        # An import may have given either of them another number.
        if encode(replace(ours, version=theirs.version, owner_id=theirs.owner_id)) != encode(
            theirs
        ):
            raise Conflict(
                f"{held}, and differs from the file. To keep both, import into another store."
            )
        return True

    def _fit_name(self, versions: list[DefinitionSaved]) -> None:
        newest, name = versions[-1], quoted(versions[-1].name)
        names = name_stream(newest.owner_id, newest.name)
        [numbered] = self._target.read_last([names])
        latest = None
        if isinstance(numbered, VersionNumbered):
            [is_archived] = are_archived(self._target, [numbered.definition_id])
            latest = None if is_archived else self._stored(numbered.definition_id)
        number = numbered.originator_version if numbered else 0
        if versions[0].version > number + 1:
            # Taking the next number makes a save that is under way collide with this commit.
            self.facts.append(VersionNumbered(names, number + 1, self._clock(), _NO_DEFINITION))
        for saved in versions:
            number = max(saved.version, number + 1)
            self._add(names, replace(saved, version=number))
            if number != saved.version:
                self.notes.append(f"Version {saved.version} of {name} is version {number} here.")
        if latest is None or encode(latest.document) == encode(newest.document):
            return
        if newest.version > latest.version:
            self.notes.append(
                f"The latest version of {name} is now {number}, from the file. "
                f"It was {latest.version}."
            )
            return
        now, number = self._clock(), number + 1
        copy_id = new_id(IdKind.DEFINITION, now)
        self._add(names, replace(latest, originator_id=copy_id, timestamp=now, version=number))
        self.notes.append(
            f"Your version {latest.version} of {name} was saved again as version {number}, "
            "so that it stays the latest."
        )

    def _add(self, names: str, saved: DefinitionSaved) -> None:
        numbered = VersionNumbered(names, saved.version, saved.timestamp, saved.originator_id)
        self.facts += [saved, numbered]

    def _stored(self, definition_id: str) -> DefinitionSaved | None:
        [last] = self._target.read_last([definition_id])
        return last if isinstance(last, DefinitionSaved) else None
