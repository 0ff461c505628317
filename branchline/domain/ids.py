"""The shape of ids: a prefix and a UUIDv7 (RFC 9562)."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum

from branchline.domain.errors import BadInput, quoted

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UUID = re.compile(r"[0-9a-f]{8}(-?)[0-9a-f]{4}\1[0-9a-f]{4}\1[0-9a-f]{4}\1[0-9a-f]{12}", re.I)
_CANONICAL = re.compile(r"[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}")
_RANDOM_BITS = 42
_MILLISECOND = timedelta(milliseconds=1)


class IdKind(StrEnum):
    WORKFLOW = "wf_"
    BRANCH = "br_"
    EVENT = "evt_"
    DEFINITION = "def_"
    SECRET = "sec_"
    SERVICE = "svc_"
    TOOL = "tool_"
    SERVICE_TEMPLATE = "stpl_"
    TOOL_TEMPLATE = "ttpl_"
    WEBHOOK = "hook_"
    AUDIT_RECORD = "aud_"
    CONVERSATION = "conv_"
    TURN = "turn_"
    ALTERNATIVE = "alt_"
    EPISODE = "epi_"
    SUMMARY = "sum_"
    ENTITY = "ent_"
    INTROSPECTION = "intro_"
    ERASURE = "erase_"

    @property
    def noun(self) -> str:
        return self.name.lower().replace("_", " ")

    def among(self, ids: Iterable[str]) -> list[str]:
        return [one for one in ids if one.startswith(self)]


def kind_among(kinds: Sequence[IdKind], text: str, field: str) -> IdKind:
    for kind in kinds:
        if text.startswith(kind):
            return kind
    nouns = ", ".join(kind.noun for kind in kinds)
    raise BadInput(f"{quoted(text)} is not the id of one of these: {nouns}.", field=field)


def parse_id(kind: IdKind, text: object, field: str) -> str:
    """Return the canonical spelling of an id, or refuse a malformed one."""
    if type(text) is str and text.startswith(kind) and _CANONICAL.fullmatch(text, len(kind)):
        return text
    if isinstance(text, str) and text.startswith(kind) and _UUID.fullmatch(text, len(kind)):
        return _spell(kind, text[len(kind) :].replace("-", "").lower())
    raise BadInput(
        f"{quoted(text)} is not a valid {kind.noun} id: expected {kind} and a UUID.",
        field=field,
    )


def compose_id(kind: IdKind, now: datetime, entropy: int) -> str:
    """Make an id that sorts by its time, to the microsecond."""
    within_millisecond = now.microsecond % 1000
    return _compose(
        kind, now, within_millisecond << 22 | entropy >> _RANDOM_BITS & 0x3FFFFF, entropy
    )


def compose_event_id(now: datetime, sequence: int, entropy: int) -> str:
    """Make an event's id. Its sequence is the UUID's counter, so finding it needs no index."""
    return _compose(IdKind.EVENT, now, sequence, entropy)


def sequence_of(event_id: str) -> int:
    """The sequence at which an event with this id would stand, in any lineage that holds it."""
    bits = int.from_bytes(uuid_bytes(event_id))
    return (bits >> 64 & 0xFFF) << 20 | bits >> _RANDOM_BITS & 0xFFFFF


def time_of(canonical_id: str) -> datetime:
    return _EPOCH + int.from_bytes(uuid_bytes(canonical_id)[:6]) * _MILLISECOND


def uuid_bytes(canonical_id: str) -> bytes:
    return bytes.fromhex(canonical_id[-36:].replace("-", ""))


def _compose(kind: IdKind, now: datetime, counter: int, entropy: int) -> str:
    milliseconds = max(0, (now - _EPOCH) // _MILLISECOND)
    bits = milliseconds << 80 | 0x7 << 76 | (counter >> 20) << 64 | 0b10 << 62
    bits |= (counter & 0xFFFFF) << _RANDOM_BITS | entropy & (1 << _RANDOM_BITS) - 1
    return _spell(kind, f"{bits:032x}")


def _spell(kind: IdKind, digits: str) -> str:
    return f"{kind}{digits[:8]}-{digits[8:12]}-{digits[12:16]}-{digits[16:20]}-{digits[20:]}"
