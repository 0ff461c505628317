"""The projection that a purge works from: its orders, and the entries that tell of other things."""

from collections.abc import Iterator, Sequence
from enum import Enum

from branchline.application.storage.journal import Journal
from branchline.application.storage.keys import Table, digest, number, under, walk
from branchline.application.storage.store import Change, KeyRange, Row, Slice
from branchline.application.storage.transactions import KEY_PREFIX, KeyUsed
from branchline.application.storage.views import Projection
from branchline.domain.access import SHARE_PREFIX, Audited
from branchline.domain.catalog.entries import ENTRY_PREFIXES, Entry
from branchline.domain.conversations.facts import ConversationStarted
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.deletion import CLAIM_PREFIX
from branchline.domain.history.names import NAMING_PREFIX
from branchline.domain.history.scores import SCORES_PREFIX
from branchline.domain.ids import IdKind

_ORDERS = ""
OWNED = (IdKind.CONVERSATION, IdKind.DEFINITION, *ENTRY_PREFIXES)
"""What is listed under its owner. Workflows already are, in their own lists."""


class Trace(bytes, Enum):
    ORDER = b"o"
    RETURNED = b"r"
    """An idempotency key whose result is the thing."""
    WROTE = b"w"
    """One whose command wrote to it."""
    AUDIT = b"a"
    OWNED = b"u"


def traces_under(target_id: str) -> bytes:
    return Table.TRACES + digest(target_id)


def owned_by(owner_id: str) -> bytes:
    """The prefix of a user's streams. Each key ends in its stream's name."""
    return traces_under(f"user {owner_id}") + Trace.OWNED


def _order_keys() -> KeyRange:
    return under(traces_under(_ORDERS) + Trace.ORDER)


class Traces(Projection):
    """Each row's value is a stream. Except under an owner, its key ends in that one's position."""

    def __init__(self, journal: Journal) -> None:
        super().__init__(journal, Table.TRACES_POSITION)

    def orders(self) -> Iterator[Row]:
        """Oldest first."""
        return walk(self.scan, _order_keys(), 100)

    def lists_orders(self) -> bool:
        """As far as it has come, with no write."""
        return bool(self._views.scan([_order_keys()._replace(limit=1)])[0])

    def _rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        found = [
            (_ORDERS, Trace.ORDER, one) for one in changes if one.stream.startswith(IdKind.ERASURE)
        ]
        read = [one for one in changes if one.stream.startswith((KEY_PREFIX, IdKind.AUDIT_RECORD))]
        lasts = self._journal.read_last([one.stream for one in read])
        for change, fact in zip(read, lasts, strict=True):
            if isinstance(fact, KeyUsed):
                found += [(*pair, change) for pair in self._targets(fact, change.position)]
            elif isinstance(fact, Audited) and fact.workflow_id and fact.correlation_id:
                found.append((fact.workflow_id, Trace.AUDIT, change))
        return self._owner_rows(changes) | {
            traces_under(target_id) + trace + number(change.position): change.stream.encode()
            for target_id, trace, change in found
        }

    def _owner_rows(self, changes: Sequence[Change]) -> dict[bytes, bytes | None]:
        begun = [one.stream for one in changes if one.version == 1 and one.stream.startswith(OWNED)]
        return {
            owned_by(first.owner_id) + first.originator_id.encode(): first.originator_id.encode()
            for facts in self._journal.read([Slice(stream, 1, 1) for stream in begun])
            for first in facts
            if isinstance(first, ConversationStarted | DefinitionSaved | Entry)
        }

    def _targets(self, key: KeyUsed, position: int) -> Iterator[tuple[str, Trace]]:
        subject = key.subject
        if subject and subject.startswith(IdKind.ERASURE):
            return  # a deletion's own key goes on answering
        if is_id := isinstance(key.result, str) and key.result.startswith(tuple(IdKind)):
            yield key.result, Trace.RETURNED
        is_own = is_id and not key.result.startswith((IdKind.TURN, IdKind.ALTERNATIVE))
        if subject is None and not is_own:
            # The first release's keys name no subject, but each follows the rest of its commit.
            before = self._journal.entries(position - 1, position - 1, 1) if position > 1 else ()
            subject = next((str(entry.originator_id) for entry in before), None)
        if subject:
            for prefix in (SHARE_PREFIX, CLAIM_PREFIX, NAMING_PREFIX, SCORES_PREFIX):
                subject = subject.removeprefix(prefix)
            yield subject, Trace.WROTE
