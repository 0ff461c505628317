"""The lines in which an agent is told what memory knows, and which of them hold what it lost."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from branchline.domain.facts import Fact
from branchline.domain.memory.entities import Description, Edge, Entities, sentence_of
from branchline.domain.memory.facts import EntityEnriched, Introspected, Learned
from branchline.domain.memory.model_tokens import CUT_MARK

# Stored prompts are read by these, so one that is reworded must still be recognised.
_NOTE, _ENTITY, _SUMMARY = "Your own note: ", "Known of ", "Earlier in this conversation: "
_LINE_STARTS = re.compile(f"^(?={_NOTE}|{_ENTITY}|{_SUMMARY})", re.MULTILINE)


def summary_line(content: str) -> str:
    return f"{_SUMMARY}{content}\n"


def note_line(content: str) -> str:
    return f"{_NOTE}{content}\n"


def entity_line(name: str, known: Description, is_carried: bool) -> str:
    """A bare name that the turns themselves have is worth no tokens."""
    told = " ".join(known.sentences)
    kind = f" ({known.type})" if known.type else ""
    return f"{_ENTITY}{name}{kind}: {told or 'only the name.'}\n" if told or is_carried else ""


class LostText:
    """What some facts said before they were blanked, and nothing in the memory says now."""

    def __init__(self, lost: Sequence[Fact], left: Sequence[Fact], entities: Entities) -> None:
        self._phrases = _phrases(lost, entities) - _phrases(left, entities)
        self._notes = _notes(lost) - _notes(left)
        self._verdicts: dict[str, bool] = {}
        self.since: datetime | None = None
        """No agent was told any of it earlier. None if there is nothing."""
        if self._phrases or self._notes:
            self.since = min(one.timestamp for one in (*lost, *_blanked_before(lost, left)))

    def lines_in(self, system_text: str) -> list[str]:
        lines = _LINE_STARTS.split(system_text)
        for line in set(lines) - self._verdicts.keys():
            self._verdicts[line] = self._is_in(line)
        return [line.rstrip("\n") for line in lines if self._verdicts[line]]

    def _is_in(self, line: str) -> bool:
        start, is_cut, _ = line.partition(CUT_MARK)
        if line.startswith(_NOTE):
            return any(one.startswith(start) for one in self._notes)
        return line.startswith(_ENTITY) and any(
            is_cut or (one in line and re.search(rf"(?<!\w){re.escape(one)}(?!\w)", line))
            for one in self._phrases
        )


def _notes(facts: Iterable[Fact]) -> set[str]:
    return {note_line(one.content) for one in facts if isinstance(one, Introspected)}


def _phrases(facts: Iterable[Fact], entities: Entities) -> set[str]:
    found: set[str | None] = set()
    for fact in facts:
        if isinstance(fact, EntityEnriched):
            found.add(fact.content)
        elif isinstance(fact, Learned):
            for mention in fact.mentions:
                found |= {mention.name, mention.type and f"({mention.type}):", mention.description}
            for link in fact.links:
                found.add(link.relation)
                if link.relation and link.from_id in entities and link.to_id in entities:
                    edge = Edge(entities[link.from_id], link.relation, entities[link.to_id])
                    found.add(sentence_of(edge))
    return set(filter(None, found))


def _blanked_before(lost: Iterable[Fact], left: Iterable[Fact]) -> Iterator[Fact]:
    """An earlier deletion spared the lines whose words the facts that are lost now also had."""
    ids = {one.entity_id for fact in lost if isinstance(fact, Learned) for one in fact.mentions}
    for fact in left:
        mentions = fact.mentions if isinstance(fact, Learned) else ()
        if any(not one.name and one.entity_id in ids for one in mentions):
            yield fact
