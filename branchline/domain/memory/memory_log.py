"""The facts of a user's memory, kept so that it can be folded again when something is forgotten."""

from branchline.domain.facts import Fact
from branchline.domain.memory.facts import EntitiesUnrelated, EntityDeleted, Learned
from branchline.domain.memory.forgetting import FORGETTINGS, Forgotten
from branchline.domain.memory.prompt_lines import LostText
from branchline.domain.memory.user_memory import UserMemory


class MemoryLog:
    def __init__(self, first: Fact) -> None:
        self.size = 0
        self._facts: list[Fact] = []
        self._memory = UserMemory(first.originator_id, first.originator_version - 1)
        self._forgotten_through = 0
        """How many facts there are up to the last forgetting, and with it."""
        self._unerased: dict[int, Fact] = {}
        self._originals: dict[int, Fact] = {}
        """Of those that are unerased."""
        self.apply(first)

    def apply(self, fact: Fact) -> None:
        self.version = fact.originator_version
        self._facts.append(fact)
        self.size += len(fact.mentions) + len(fact.links) if isinstance(fact, Learned) else 1
        if isinstance(fact, FORGETTINGS):
            self._forgotten_through = len(self._facts)

    def memory(self) -> UserMemory:
        """Folded only when it is asked for, so that any number of forgettings cost one fold."""
        era = self._memory.era
        if self._memory.version - era < self._forgotten_through:
            self._fold_again()
        for fact in self._facts[self._memory.version - era :]:
            self._memory.apply(fact)
        return self._memory

    def unerased(self) -> list[Fact]:
        """The blanked forms of the facts that still had forgotten text when they were read."""
        self.memory()
        return list(self._unerased.values())

    def lost_text(self) -> LostText:
        """That of the facts that are unerased."""
        entities = self.memory().entities
        return LostText(list(self._originals.values()), self._facts, entities)

    def note_erased(self, blanked: list[Fact]) -> None:
        """One that has lost more meanwhile is still to be erased."""
        self.memory()
        for fact in blanked:
            version = fact.originator_version
            if (now := self._at(version)) in (fact, None):
                self._unerased.pop(version, None)
                self._originals.pop(version, None)
            elif now:
                self._unerased[version] = now

    def sources_of(self, version: int) -> set[str]:
        """Those that told of the entity or the relationship that this version deleted."""
        self.memory()
        deletion, before = self._at(version), self._facts[: version - self._memory.era]
        learned = [fact for fact in before if isinstance(fact, Learned)]
        told: list[str | None] = []
        if isinstance(deletion, EntityDeleted):
            mentions = (one for fact in learned for one in fact.mentions)
            told = [one.source_id for one in mentions if one.entity_id in deletion.ids]
        elif isinstance(deletion, EntitiesUnrelated):
            told = [
                one.source_id
                for fact in learned
                for one in fact.links
                if not one.relation
                and one.from_id in deletion.from_ids
                and one.to_id in deletion.to_ids
            ]
        return set(filter(None, told))

    def _at(self, version: int) -> Fact | None:
        """None if it is of an earlier era."""
        index = version - self._memory.era - 1
        return self._facts[index] if 0 <= index < len(self._facts) else None

    def _fold_again(self) -> None:
        facts = self._facts[: self._forgotten_through]
        forgotten, memory = Forgotten(facts), UserMemory(self._memory.id, self._memory.era)
        for index, fact in enumerate(facts):
            if (blanked := forgotten.blanked(fact)) is not fact and blanked != fact:
                self._originals.setdefault(fact.originator_version, fact)
                self._facts[index] = self._unerased[fact.originator_version] = blanked
            if forgotten.hides(fact):
                memory.pass_over(blanked)
            else:
                memory.apply(blanked)
        self._memory = memory
