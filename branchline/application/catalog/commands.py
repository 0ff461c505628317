"""Creating, changing and removing entries. Each is one commit."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, TypeVar, cast

from msgspec import structs

from branchline.application.access.caller import Caller, Scope
from branchline.application.catalog.lists import CatalogView, Listed
from branchline.application.catalog.repository import Entries, tool_code
from branchline.application.catalog.secrets import SecretValues
from branchline.application.catalog.validation import EntryDraft, EntryFields, checked_secret
from branchline.application.history.service import History
from branchline.application.process.clock import new_id
from branchline.application.storage.tombstones import erasure
from branchline.application.storage.transactions import (
    Command,
    Decision,
    IdempotencyKey,
    key_reused,
)
from branchline.domain.catalog.entries import KINDS, PERSONAL, Entry, Secret, Service, Spec, Tool
from branchline.domain.errors import BranchlineError, Conflict
from branchline.domain.facts import Fact
from branchline.domain.json_values import Json

S = TypeVar("S", bound=Spec)

_REFERRERS_NAMED = 5


class CatalogCommands:
    def __init__(
        self, history: History, entries: Entries, view: CatalogView, secret_values: SecretValues
    ) -> None:
        self._history = history
        self._entries = entries
        self._view = view
        self._secret_values = secret_values

    def save(
        self,
        caller: Caller,
        kind: type[S],
        entry_id: str | None,
        given: EntryFields,
        key: IdempotencyKey | None = None,
        value: str | None = None,
    ) -> Entry[S]:
        """Create an entry, or with an id change one. `value` goes to the shelf, never the log.

        A service's `value` is that of a new secret, which is saved with it or not at all.
        """
        caller.require(Scope.WRITE)
        new = new_id(KINDS[kind], self._history.clock())
        holder, field, value_id = new, "value", ""
        if kind is Service:
            holder, field = new_id(KINDS[Secret], self._history.clock()), "secretValue"
        elif entry_id is not None and value is not None:
            with self._history.transactions.unless_repeated(caller.user_id, key):
                holder = self._entries.own(caller, kind, entry_id).id
        if value is not None:
            value_id = self._secret_values.put(holder, checked_secret(value, field))

        def decide(held: ExitStack) -> Decision[Entry[S]]:
            old = None if entry_id is None else self._entries.own(caller, kind, entry_id)
            draft = EntryDraft(self._history, self._entries, caller, given)
            name, description = draft.labels(old)
            old_value_id = getattr(old and old.spec, "value_id", "")
            spec = cast(S, draft.spec(kind, old and old.spec, value_id or old_value_id))
            if value_id and isinstance(spec, Service):
                spec = cast(S, draft.with_new_secret(spec, name, holder, value_id))
            if old is None:
                now = self._history.clock()
                return _saving(
                    Entry(new, 1, now, caller.user_id, name, description, now, spec), draft.facts
                )
            entry = self.next_of(old, name=name, description=description, spec=spec)
            forget = self._forgetting(old) if value_id and old_value_id else None
            return _saving(entry, draft.facts, forget)

        # The value is left out: its hash would stay in the log after it was deleted.
        arguments = (f"save {KINDS[kind]}", entry_id, given, value is not None)
        try:
            saved = self._run(caller, key, arguments, decide)
        except BranchlineError as error:
            if value_id and not error.retryable:
                self._secret_values.discard(holder, value_id)
            raise
        if value_id:
            first: Entry[Any] = saved
            if isinstance(saved.spec, Service):
                first = self._entries.version(saved.spec.secret_id or "", 1)
            if value_id != first.spec.value_id:
                self._secret_values.discard(holder, value_id)
                self._compare_repeat(first, value)
        return saved

    def remove(
        self, caller: Caller, kind: type[S], entry_id: str, key: IdempotencyKey | None = None
    ) -> Entry[S]:
        """Delete an entry, or archive a template."""
        caller.require(Scope.WRITE)

        def decide(held: ExitStack) -> Decision[Entry[S]]:
            old = self._entries.own(caller, kind, entry_id)
            claims = self._entries.claims([old.id], self._history.clock())
            # Unsharing has already broken what other users built on it.
            referrers = self._view.referrers(old.id)
            if referrers := [one for one in referrers if old.is_open_to(one.owner_id)]:
                raise Conflict(_still_used(caller, old, referrers), field="id", rule="in-use")
            forget = self._forgetting(old) if old.kind in PERSONAL else None
            new = self.next_of(old, removed=True)
            if old.is_template:
                return _saving(new, [*claims])
            if isinstance(old.spec, Tool) and (chain := self._entries.chain(old.id)):
                new = replace(new, spec=structs.replace(new.spec, code=tool_code(chain)))
            order = erasure(caller.user_id, [old.id], new.timestamp)
            return Decision([order, new, *claims], new, [new.id, new.originator_version], forget)

        return self._run(caller, key, (f"remove {KINDS[kind]}", entry_id), decide)

    def next_of(self, old: Entry[S], **changes: Any) -> Entry[S]:
        now = self._history.clock()
        return replace(old, originator_version=old.originator_version + 1, timestamp=now, **changes)

    def _forgetting(self, old: Entry[Any]) -> Callable[[], None]:
        return lambda: self._secret_values.discard(old.id, old.spec.value_id)

    def _compare_repeat(self, first: Entry[Any], value: str | None) -> None:
        is_secret = isinstance(first.spec, Secret)
        if is_secret and self._secret_values.get(first.id, first.spec.value_id) not in (
            None,
            value,
        ):
            raise key_reused()

    def _run(
        self,
        caller: Caller,
        key: IdempotencyKey | None,
        arguments: object,
        decide: Callable[[ExitStack], Decision[Entry[S]]],
    ) -> Entry[S]:
        def recall(place: Json) -> Entry[S]:
            return self._entries.version(*place)

        command = Command(caller.user_id, key, arguments, None, decide, recall)
        return self._history.transactions.run(command)


def _saving(
    entry: Entry[S], others: list[Fact], afterwards: Callable[[], None] | None = None
) -> Decision[Entry[S]]:
    return Decision([entry, *others], entry, [entry.id, entry.originator_version], afterwards)


def _still_used(caller: Caller, entry: Entry[Spec], referrers: list[Listed]) -> str:
    users = [one.id for one in referrers if one.owner_id == caller.user_id][:_REFERRERS_NAMED]
    owners = sorted({one.owner_id for one in referrers} - {caller.user_id})[:_REFERRERS_NAMED]
    users += [f"something of {owner_id}'s" for owner_id in owners]
    hint = " Once it is unshared, other users' things do not count." if owners else ""
    return (
        f"This {entry.kind.noun} is still used by {', '.join(users)}. "
        f"Change, archive or delete those first.{hint}"
    )
