"""Building keys for `Views`, so that byte order is the order wanted."""

from collections.abc import Callable, Iterator, Sequence
from enum import Enum, unique
from hashlib import blake2b

from branchline.application.storage.store import KeyRange, Row, Views

# Raise this when any view's layout or contents change. Rows of other versions are then ignored,
# and the new ones are made from the log as they are needed.
_VERSION = b"\x02"


@unique
class Table(bytes, Enum):
    """The first bytes of every key. They are listed together so that no two views collide."""

    CHECKPOINTS = _VERSION + b"j"
    # They lack the model tokens, and are only ever erased. The rows made with them still serve.
    FIRST_RELEASE_CHECKPOINTS = _VERSION + b"k"
    PACKS = _VERSION + b"p"
    EVENTS_BY_TYPE = _VERSION + b"t"
    EVENTS_BY_MODULE = _VERSION + b"m"
    CHILDREN = _VERSION + b"h"
    HEADERS = _VERSION + b"l"
    MODULE_STEPS = _VERSION + b"s"
    LISTS_POSITION = _VERSION + b"P"
    WORKFLOWS = _VERSION + b"W"
    WORKFLOW_ORDER = _VERSION + b"O"
    BRANCH_ORDER = _VERSION + b"B"
    LABEL_ORDER = _VERSION + b"#"
    NAMES_POSITION = _VERSION + b"@"
    NAME_ROWS = _VERSION + b"&"
    BRANCHES_BY_NAME = _VERSION + b"="
    EXECUTION_POSITION = _VERSION + b"X"
    UNFINISHED_BRANCHES = _VERSION + b"U"
    UNFINISHED_SWEEPS = _VERSION + b"~"
    FAILED_BRANCHES = _VERSION + b"F"
    CALLS_POSITION = _VERSION + b"C"
    CALLS = _VERSION + b"c"
    MODULE_NAMES = _VERSION + b"n"
    MODULE_COUNTS = _VERSION + b"y"
    CHARGES = _VERSION + b"$"
    RUNS_POSITION = _VERSION + b"("
    RUN_ROWS = _VERSION + b")"
    RUN_ORDER = _VERSION + b"*"
    COSTS_POSITION = _VERSION + b"["
    COST_ROWS = _VERSION + b"]"
    COST_ORDER = _VERSION + b"^"
    CATALOG_POSITION = _VERSION + b"G"
    CATALOG_ROWS = _VERSION + b"g"
    CATALOG_ORDER = _VERSION + b"D"
    REFERRERS = _VERSION + b"R"
    WEBHOOKS = _VERSION + b"H"
    AUDIT_ORDER = _VERSION + b"A"
    CONVERSATIONS_POSITION = _VERSION + b"V"
    CONVERSATION_ROWS = _VERSION + b"v"
    CONVERSATION_ORDER = _VERSION + b"T"
    FORK_ORDER = _VERSION + b"K"
    BACKLOGS = _VERSION + b"L"
    EPISODE_ENTRIES = _VERSION + b"i"
    DEPENDENTS_POSITION = _VERSION + b"E"
    DEPENDENTS = _VERSION + b"e"
    TRACES_POSITION = _VERSION + b"Z"
    TRACES = _VERSION + b"z"
    SWEEPS_POSITION = _VERSION + b"{"
    SWEEP_TABLES = _VERSION + b"|"
    SWEEP_LINKS = _VERSION + b"}"
    TEXT_POSITION = _VERSION + b"0"
    TEXT_MANIFESTS = _VERSION + b"1"
    TEXT_TERMS = _VERSION + b"2"
    TEXT_WORKFLOWS = _VERSION + b"3"
    TEXT_PASSAGES = _VERSION + b"4"


class Shelf(bytes, Enum):
    """The same for the shelf, whose rows outlive releases."""

    SEALED_VALUES = b"s"
    METRIC_VALUES = b"m"
    RECENT_METRIC_VALUES = b"r"
    FOLLOWER_POSITIONS = b"f"
    LIVE_TEXTS = b"t"
    CRASHES = b"c"
    SCHEDULES = b"d"
    COPY_MARKER = b"o"
    WEBHOOK_POSITIONS = b"w"
    REMOTE_KNOWLEDGE = b"k"
    SWEEP_PERMITS = b"p"


def number(value: int) -> bytes:
    return value.to_bytes(8)


def digest(text: str | None) -> bytes:
    """Stand for a user's text, of any length, by twelve bytes."""
    return bytes(12) if text is None else blake2b(text.encode(), digest_size=12).digest()


def alphabetical(text: str) -> bytes:
    """Sorts as the start of the text does, whatever its case."""
    return text.casefold().encode()[:200] + b"\x00"


def end_of(prefix: bytes) -> bytes:
    """The first key past all that start with `prefix`."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1])


def exactly(key: bytes) -> KeyRange:
    return KeyRange(key, key + b"\x00")


def past(keys: KeyRange, key: bytes) -> KeyRange:
    """What is left of a range once `key` has been read."""
    return keys._replace(stop=key) if keys.descending else keys._replace(start=key + b"\x00")


def under(prefix: bytes) -> KeyRange:
    return KeyRange(prefix, end_of(prefix))


def walk(scan: Callable[[KeyRange], list[Row]], keys: KeyRange, batch: int = 1000) -> Iterator[Row]:
    """Every row of a range, a batch in memory at a time."""
    keys = keys._replace(limit=batch)
    while True:
        yield from (rows := scan(keys))
        if len(rows) < batch:
            return
        keys = past(keys, rows[-1][0])


def rows_in(table: Views, keys: KeyRange) -> Iterator[Row]:
    return walk(lambda part: table.scan([part])[0], keys)


def clear_under(table: Views, prefixes: Sequence[bytes], batch: int = 500) -> Iterator[None]:
    """Delete every row under these prefixes. It yields after each write, for a caller to rest."""
    for first in range(0, len(prefixes), batch):
        ranges = [under(prefix) for prefix in prefixes[first : first + batch]]
        while ranges:
            most = batch // len(ranges) + 1
            found = table.scan([keys._replace(limit=most) for keys in ranges])
            if doomed := dict.fromkeys(key for rows in found for key, _ in rows):
                table.write(doomed, None)
                yield
            pairs = zip(ranges, found, strict=True)
            ranges = [past(keys, rows[-1][0]) for keys, rows in pairs if len(rows) == most]


def value_at(table: Views, key: bytes) -> bytes | None:
    [rows] = table.scan([exactly(key)])
    return rows[0][1] if rows else None
