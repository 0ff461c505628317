"""The use cases in which users change their own memory's entities and preferences."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from msgspec.structs import replace

from branchline.application.access.caller import Caller, Scope
from branchline.application.catalog.repository import MEMORY_SETTING, Entries
from branchline.application.memory.context import MemoryContext
from branchline.application.memory.queries import EntityView, Overview
from branchline.application.memory.repository import (
    FORGETTING_PREFIX,
    LONGEST_DESCRIPTION,
    MemoryChange,
    relation_of,
)
from branchline.application.process.clock import new_id
from branchline.application.storage.tombstones import erasure
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey
from branchline.domain.catalog.entries import Tool
from branchline.domain.conversations.memory_state import EntitiesCarried
from branchline.domain.errors import BadInput, LimitExceeded, NotFound
from branchline.domain.ids import IdKind, parse_id
from branchline.domain.json_values import Json, checked_text
from branchline.domain.memory.budget import LARGEST_WINDOW, SMALLEST_WINDOW
from branchline.domain.memory.entities import Edge, Entity
from branchline.domain.memory.facts import (
    EntitiesMerged,
    EntitiesUnrelated,
    EntityDeleted,
    Learned,
    Link,
    Mention,
    PreferencesSet,
)
from branchline.domain.memory.names import LONGEST_NAME, MOST_FOUND, fingerprint
from branchline.domain.memory.user_memory import UserMemory


@dataclass(frozen=True)
class NewEntity:
    name: str
    type: str | None = None
    description: str | None = None
    aliases: Sequence[str] = ()
    conversation_id: str | None = None


class MemoryCommands:
    def __init__(self, context: MemoryContext, entries: Entries) -> None:
        self._history = context.execution.history
        self._repository = context.repository
        self._user_memories = context.user_memories
        self._entries = entries

    def create(
        self, caller: Caller, new: NewEntity, key: IdempotencyKey | None = None
    ) -> EntityView:
        """It absorbs every entity that has one of its names. The user's oldest id survives."""
        if len(new.aliases) > MOST_FOUND:
            raise LimitExceeded(f"Give at most {MOST_FOUND} aliases.", field="aliases")
        names = [
            checked_label(new.name, "name"),
            *(checked_label(one, "aliases") for one in new.aliases),
        ]
        kind = None if new.type is None else checked_label(new.type, "type")
        description = new.description and checked_label(
            new.description, "description", LONGEST_DESCRIPTION
        )

        def act(change: MemoryChange) -> str:
            twins = set(filter(None, map(change.memory.entities.named, names)))
            own = [one.id for one in twins if one.is_users]
            entity_id = min(own) if own else new_id(IdKind.ENTITY, self._history.clock())
            change.add(
                Learned, [Mention(entity_id, None, one, kind, description) for one in names], []
            )
            for merged_id in sorted({one.id for one in twins} - {entity_id}):
                change.add(EntitiesMerged, entity_id, merged_id)
            return entity_id

        return self._entity(caller, ("createEntity", new), key, act, new.conversation_id)

    def relate(
        self,
        caller: Caller,
        from_id: str,
        relation: str,
        to_id: str,
        key: IdempotencyKey | None = None,
    ) -> EntityView:
        words = _checked_relation(relation)

        def act(change: MemoryChange) -> str:
            source = _known(change.memory, from_id, "fromId")
            target = _known(change.memory, to_id, "toId")
            if source is target:
                raise BadInput("An entity cannot be related to itself.", field="toId")
            change.add(Learned, [], [Link(source.id, words, target.id, None)])
            return source.id

        return self._entity(caller, ("relateEntities", from_id, relation, to_id), key, act)

    def unrelate(
        self,
        caller: Caller,
        from_id: str,
        relation: str,
        to_id: str,
        key: IdempotencyKey | None = None,
    ) -> EntityView:
        words = _checked_relation(relation)

        def act(change: MemoryChange) -> str:
            source = _known(change.memory, from_id, "fromId")
            target = _known(change.memory, to_id, "toId")
            if Edge(source, words, target) not in source.edges:
                message = f"{source.id} has no such relationship to {target.id}."
                raise NotFound(message, field="relation")
            mark = fingerprint(change.memory.id, words)
            change.add(EntitiesUnrelated, source.ids, mark, target.ids)
            self._order_erasure(caller, change, [])
            return source.id

        return self._entity(caller, ("unrelateEntities", from_id, relation, to_id), key, act)

    def delete(self, caller: Caller, entity_id: str, key: IdempotencyKey | None = None) -> str:
        def act(change: MemoryChange) -> str:
            entity = _known(change.memory, entity_id, "id")
            names = [fingerprint(change.memory.id, one) for one in entity.names]
            change.add(EntityDeleted, entity.ids, names)
            self._order_erasure(caller, change, entity.ids)
            return parse_id(IdKind.ENTITY, entity_id, "id")

        return self._run(caller, ("deleteEntity", entity_id), key, act, None)

    def merge(
        self, caller: Caller, entity_id: str, duplicate_id: str, key: IdempotencyKey | None = None
    ) -> EntityView:
        def act(change: MemoryChange) -> str:
            kept = _known(change.memory, entity_id, "id")
            merged = _known(change.memory, duplicate_id, "duplicateId")
            if merged.is_users and not kept.is_users:
                kept, merged = merged, kept
            if kept is not merged:
                change.add(EntitiesMerged, kept.id, merged.id)
            return kept.id

        return self._entity(caller, ("mergeEntities", entity_id, duplicate_id), key, act)

    def configure(
        self, caller: Caller, changes: dict[str, Json], key: IdempotencyKey | None = None
    ) -> Overview:
        """`changes` has fields of Preferences."""
        check_preferences(
            changes.get("enrichment_threshold", 1),
            changes.get("compression_window", LARGEST_WINDOW),
        )

        def act(change: MemoryChange) -> str:
            preferences = replace(change.memory.preferences, **changes)
            if "tool_id" in changes:
                given = [] if changes["tool_id"] is None else [changes["tool_id"]]
                ids = [parse_id(IdKind.TOOL, one, "toolId") for one in given]
                now = self._history.clock()
                change.others += self._entries.reliance(caller.user_id, MEMORY_SETTING, ids, now)
                preferences = replace(
                    preferences, tool_id=model_tool(self._entries, caller, *ids) if ids else None
                )
            change.add(PreferencesSet, preferences)
            return ""

        self._run(caller, ("configureMemory", changes), key, act, None)
        with self._user_memories.open(caller.user_id) as memory:
            return Overview.of(memory)

    def _order_erasure(self, caller: Caller, change: MemoryChange, ids: list[str]) -> None:
        """Of what the change's last fact forgets."""
        last = change.facts[-1]
        own = f"{FORGETTING_PREFIX}{last.originator_version}"
        change.facts.insert(0, erasure(caller.user_id, [own, *ids], last.timestamp))

    def _entity(
        self,
        caller: Caller,
        arguments: object,
        key: IdempotencyKey | None,
        act: Callable[[MemoryChange], str],
        active_in: str | None = None,
    ) -> EntityView:
        entity_id = self._run(caller, arguments, key, act, active_in)
        with self._user_memories.open(caller.user_id) as memory:
            return EntityView.of(_known(memory, entity_id, "id"))

    def _run(
        self,
        caller: Caller,
        arguments: object,
        key: IdempotencyKey | None,
        act: Callable[[MemoryChange], str],
        active_in: str | None,
    ) -> str:
        caller.require(Scope.WRITE)

        def decide(held: ExitStack) -> Decision[str]:
            now = self._history.clock()
            chat = (
                None
                if active_in is None
                else held.enter_context(self._repository.open(caller, active_in))
            )
            memory = held.enter_context(self._user_memories.open(caller.user_id))
            change = MemoryChange(memory, caller.user_id, now)
            subject = act(change)
            carried = [EntitiesCarried(chat.id, chat.version + 1, now, [subject])] if chat else []
            return Decision([*change.facts, *change.others, *carried], subject, subject)

        return self._history.transactions.run(
            Command(caller.user_id, key, arguments, None, decide, str)
        )


def check_preferences(enrichment_threshold: int, compression_window: int) -> None:
    if enrichment_threshold < 1:
        raise BadInput("Expected 1 or more.", field="enrichmentThreshold")
    if not SMALLEST_WINDOW <= compression_window <= LARGEST_WINDOW:
        message = f"Expected {SMALLEST_WINDOW} to {LARGEST_WINDOW}."
        raise BadInput(message, field="compressionWindow")


def model_tool(entries: Entries, caller: Caller, tool_id: str) -> str:
    tool = entries.usable(caller, Tool, tool_id, "toolId")
    if "prompt" in tool.spec.operation or tool.spec.output_schema is not None:
        message = "Memory writes its own prompts. Use a tool with no prompt or outputSchema."
        raise BadInput(message, field="toolId")
    return tool.id


def _known(memory: UserMemory, entity_id: str, field: str) -> Entity:
    if (entity_id := parse_id(IdKind.ENTITY, entity_id, field)) not in memory.entities:
        raise NotFound(f"There is no entity {entity_id}.", field=field)
    return memory.entities[entity_id]


def _checked_relation(text: str) -> str:
    return checked_label(relation_of(checked_label(text, "relation")), "relation")


def checked_label(text: str, field: str, longest: int = LONGEST_NAME) -> str:
    if not 0 < len(label := (checked_text(text, field) or "").strip()) <= longest:
        raise BadInput(f"Expected 1 to {longest} characters.", field=field)
    return label
