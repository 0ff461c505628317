"""Keeping metric values on the shelf, and adding them up.

They are written in batches, off the path of what they measure, so a crash can lose the last few.
"""

import logging
import secrets
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta

import msgspec
from msgspec.structs import asdict

from branchline.application.access.caller import Caller, Scope
from branchline.application.process.clock import Clock
from branchline.application.storage.codec import compress, decompress
from branchline.application.storage.keys import Shelf, digest, end_of, number, rows_in
from branchline.application.storage.store import KeyRange, ReadOnly, Views
from branchline.domain.errors import Unavailable
from branchline.domain.json_values import encode
from branchline.domain.metrics import Aggregate, Dimensions, Metric, Sample

logger = logging.getLogger(__name__)

DEFAULT_RETENTION_DAYS = 30
RECENT_SECONDS = 300
_PROMPT_SECONDS, _LEISURELY_SECONDS = 0.25, 10
_SECONDS_BETWEEN_PRUNINGS = 600
_MOST_HELD = 200_000
_ROWS_A_DELETE = 1000

_decode = msgspec.json.Decoder(list[Sample]).decode


class MetricValues:
    def __init__(self, shelf: Views, clock: Clock, retention: timedelta) -> None:
        self._shelf = shelf
        self._clock = clock
        self._retention = retention.total_seconds()
        self._held: list[Sample] = []
        self._holding = threading.Lock()
        self._writing = threading.Lock()
        self._timer: threading.Timer | None = None
        self._pruned_at = 0.0

    def record(
        self,
        source: str,
        values: Mapping[Metric, float],
        subject: Dimensions,
        *,
        prompt: bool = True,
    ) -> None:
        """Never waits and never fails. A value that is not `prompt` waits for a larger batch."""
        sample = Sample(self._now(), source, dict(values.items()), subject)
        with self._holding:
            if len(self._held) < _MOST_HELD:
                self._held.append(sample)
            self._flush_within(_PROMPT_SECONDS if prompt else _LEISURELY_SECONDS)

    def aggregate(
        self,
        caller: Caller,
        metric: Metric,
        wanted: Dimensions,
        after: datetime | None = None,
        before: datetime | None = None,
    ) -> Aggregate:
        """Of what the caller ran or paid for."""
        caller.require(Scope.READ)
        first = max(self._now() - self._retention, after.timestamp() if after else 0)
        last = before.timestamp() if before else 2.0**40
        equal = [(name, value) for name, value in asdict(wanted).items() if value is not None]
        return Aggregate.of(
            [
                sample.values[metric]
                for sample in self._read(Shelf.METRIC_VALUES + digest(caller.user_id), first, last)
                if metric in sample.values
                and all(getattr(sample.subject, name) == value for name, value in equal)
            ]
        )

    def recent(self) -> dict[tuple[str, str], Aggregate]:
        """The whole store's, by metric and source."""
        found: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        for sample in self._read(Shelf.RECENT_METRIC_VALUES, self._now() - RECENT_SECONDS, 2.0**40):
            for metric, value in sample.values.items():
                found[metric, sample.source].append(value)
        return {key: Aggregate.of(values) for key, values in sorted(found.items())}

    def flush(self) -> None:
        with self._writing:
            with self._holding:
                samples, self._held = self._held, []
                if self._timer:
                    self._timer.cancel()
                self._timer = None
            try:
                if samples:
                    self._shelf.write(_rows(samples), None)
            except Unavailable:
                with self._holding:
                    self._held[:0] = samples
                    self._flush_within(_LEISURELY_SECONDS)
                raise

    def prune(self) -> None:
        """Delete the values that are past keeping."""
        self._pruned_at = now = self._now()
        self._delete(Shelf.RECENT_METRIC_VALUES, now - RECENT_SECONDS)
        start, stop = Shelf.METRIC_VALUES.value, end_of(Shelf.METRIC_VALUES)
        while rows := self._shelf.scan([KeyRange(start, stop, 1)])[0]:
            of_one_user = rows[0][0][: len(Shelf.METRIC_VALUES + digest(""))]
            self._delete(of_one_user, now - self._retention)
            start = end_of(of_one_user)

    def erase(self, user_id: str, until: datetime) -> None:
        """Delete a user's values, to the end of that minute."""
        self.flush()
        self._delete(Shelf.METRIC_VALUES + digest(user_id), until.timestamp() + 60)

    def close(self) -> None:
        try:
            self.flush()
        except Unavailable as error:
            level = logging.WARNING if error.retryable else logging.DEBUG
            logger.log(level, "the last metric values were not stored")
        with self._holding:
            if self._timer:
                self._timer.cancel()

    def _now(self) -> float:
        return self._clock().timestamp()

    def _flush_within(self, seconds: float) -> None:
        if self._timer is None or self._timer.interval > seconds:
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(seconds, self._flush_unasked)
            self._timer.daemon = True
            self._timer.start()

    def _flush_unasked(self) -> None:
        try:
            self.flush()
            if self._now() - self._pruned_at > _SECONDS_BETWEEN_PRUNINGS:
                self.prune()
        except Unavailable:
            logger.debug("metric values wait for the store")

    def _read(self, prefix: bytes, first: float, last: float) -> Iterator[Sample]:
        with suppress(ReadOnly):
            self.flush()
        keys = KeyRange(prefix + _minute(first), prefix + _minute(last + 60))
        for _, value in rows_in(self._shelf, keys):
            yield from (one for one in _decode(decompress(value)) if first <= one.at < last)

    def _delete(self, prefix: bytes, before: float) -> None:
        keys = KeyRange(prefix + _minute(0), prefix + _minute(before), _ROWS_A_DELETE)
        while rows := self._shelf.scan([keys])[0]:
            self._shelf.write(dict.fromkeys(key for key, _ in rows), None)


def _rows(samples: list[Sample]) -> dict[bytes, bytes | None]:
    """A row for each minute and each user concerned, and one more that names nobody."""
    groups: defaultdict[tuple[str | None, bytes], list[Sample]] = defaultdict(list)
    for sample in samples:
        minute = _minute(sample.at)
        groups[None, minute].append(Sample(sample.at, sample.source, sample.values))
        for user_id in {sample.subject.executor_id, sample.subject.owner_id} - {None}:
            groups[user_id, minute].append(sample)
    rows: dict[bytes, bytes | None] = {}
    for (user_id, minute), group in groups.items():
        own = (
            Shelf.RECENT_METRIC_VALUES if user_id is None else Shelf.METRIC_VALUES + digest(user_id)
        )
        rows[own + minute + secrets.token_bytes(8)] = compress(encode(group))
    return rows


def _minute(seconds: float) -> bytes:
    return number(max(0, int(seconds // 60)))
