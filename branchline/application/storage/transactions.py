"""Running a command to one commit: retried on a lost race, and at most once for a key."""

import json
import random
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from hashlib import blake2b
from typing import Generic, TypeVar, cast
from weakref import WeakValueDictionary

import msgspec
from eventsourcing.domain import BaseAggregate
from eventsourcing.persistence import IntegrityError

from branchline.application.process.clock import Clock
from branchline.application.storage.codec import plain_form
from branchline.application.storage.journal import Journal
from branchline.domain.deletion import Tombstone
from branchline.domain.errors import (
    BadInput,
    BranchlineError,
    Conflict,
    NotFound,
    Timeout,
    Unavailable,
)
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json, checked_text

T = TypeVar("T")

KEY_PREFIX = "key_"
MAX_KEY_LENGTH = 255
_RACE_SECONDS = 20.0


@dataclass(frozen=True)
class IdempotencyKey:
    text: str
    ordinal: int = 0
    """Which mutation of a request this is, where one key covers several."""


@dataclass(frozen=True)
class KeyUsed(Fact):
    """The one fact of a key's stream, so that a second use cannot commit."""

    fingerprint: str
    result: Json
    """Enough to find what the first use returned."""
    subject: str | None = None
    """The first stream that it wrote to, unless the result is that. The key is erased with it."""


@dataclass(frozen=True)
class Decision(Generic[T]):
    """What one attempt at a command wants saved, and what it then returns."""

    aggregates: Sequence[BaseAggregate[str] | Fact]
    result: T
    reference: Json
    """Kept with the idempotency key, to find the result again."""
    afterwards: Callable[[], None] | None = None
    deletes: bool = False
    """Whether it has tombstones, which may have NEXT_VERSION."""


@dataclass(frozen=True)
class Command(Generic[T]):
    user_id: str
    key: IdempotencyKey | None
    input: object
    """The command's name and arguments. A key may be repeated only with the same."""
    stream: str | None
    """The stream that the command competes for, if any."""
    decide: Callable[[ExitStack], Decision[T]]
    """One attempt. What it puts on the stack is held until the attempt has ended."""
    recall: Callable[[Json], T]


class Transactions:
    def __init__(self, journal: Journal, clock: Clock) -> None:
        self._journal = journal
        self._clock = clock
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        self._locks_lock = threading.Lock()

    def run(self, command: Command[T]) -> T:
        claim = _claim(command)
        deadline = time.monotonic() + _RACE_SECONDS
        while True:
            # A repeat is looked for only after a failure, so that a first use costs no read.
            try:
                with self.lock(command.stream), ExitStack() as held:
                    return self._commit(command.decide(held), claim)
            except (Unavailable, Timeout):
                raise
            except (IntegrityError, BranchlineError) as error:
                if claim and (receipt := self._receipt(*claim)):
                    return command.recall(receipt.result)
                if isinstance(error, BranchlineError):
                    raise
            if time.monotonic() > deadline:
                raise Conflict("Other writers kept getting there first.", retry_after=1)
            time.sleep(random.uniform(0, 0.004))

    def run_once(self, decide: Callable[[ExitStack], Decision[T]]) -> T:
        """For background work, which has no key and finds out for itself what is already done."""
        return self.run(Command("", None, None, None, decide, lambda result: cast(T, result)))

    @contextmanager
    def unless_repeated(self, user_id: str, key: IdempotencyKey | None) -> Iterator[None]:
        """Around checks made before `run`: a repeat gets the first result, whatever has changed."""
        try:
            yield
        except BranchlineError:
            if key is None or self._journal.read_last([_key_stream(user_id, key)]) == [None]:
                raise

    def _commit(self, decision: Decision[T], claim: tuple[str, str] | None) -> T:
        receipt = claim and KeyUsed(
            claim[0], 1, self._clock(), claim[1], decision.reference, _subject(decision)
        )
        save = self._journal.save_at_ends if decision.deletes else self._journal.save
        save(*decision.aggregates, receipt)
        if decision.afterwards:
            decision.afterwards()
        return decision.result

    def _receipt(self, stream: str, fingerprint: str) -> KeyUsed | None:
        [receipt] = self._journal.read_last([stream])
        if isinstance(receipt, Tombstone):
            message = "This key has been used, and what it made has since been deleted."
            raise NotFound(message, field="idempotencyKey")
        if not isinstance(receipt, KeyUsed):
            return None
        if receipt.fingerprint != fingerprint:
            raise key_reused()
        return receipt

    @contextmanager
    def lock(self, stream: str | None) -> Iterator[None]:
        """Queue this process's writers to a stream. The store's versions settle the rest."""
        if stream is None:
            yield
            return
        with self._locks_lock:
            lock = self._locks.setdefault(stream, threading.Lock())
        with lock:
            yield


def key_reused() -> Conflict:
    message = "This key was already used with other input. Use a new key for a new request."
    return Conflict(message, field="idempotencyKey")


def _subject(decision: Decision[T]) -> str | None:
    for one in decision.aggregates:
        stream = one.id if isinstance(one, BaseAggregate) else one.originator_id
        return None if stream == decision.reference else stream
    return None


def _claim(command: Command[T]) -> tuple[str, str] | None:
    """The stream of the command's key, and the fingerprint of its input."""
    if command.key is None:
        return None
    return _key_stream(command.user_id, command.key), hashed(msgspec.to_builtins(command.input))


def _key_stream(user_id: str, key: IdempotencyKey) -> str:
    text = checked_text(key.text, "idempotencyKey")
    if not text or len(text) > MAX_KEY_LENGTH:
        raise BadInput(f"A key has 1 to {MAX_KEY_LENGTH} characters.", field="idempotencyKey")
    return KEY_PREFIX + hashed([user_id, text, key.ordinal])


def hashed(value: Json) -> str:
    return blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=16).hexdigest()


class _KeyUsedV1(msgspec.Struct, omit_defaults=True):
    at: datetime
    fingerprint: str
    result: Json
    subject: str | None = None


KEY_USED = plain_form("key.used", KeyUsed, _KeyUsedV1)
