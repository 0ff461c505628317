"""Reading the text of one stream, each line once."""

from dataclasses import dataclass
from functools import partial

from branchline.application.history.lineages import Lineages
from branchline.domain.calls.graph import has_input_edits
from branchline.domain.deletion import WasDeleted
from branchline.domain.facts import Fact
from branchline.domain.functions.arguments import INPUT_EDITS, stored_arguments
from branchline.domain.history.branch import BranchOpened, EventRecorded, Origin
from branchline.domain.history.events import Event
from branchline.domain.history.workflow import WorkflowStarted
from branchline.domain.json_values import Json, encode, footprint
from branchline.domain.search.edited_arguments import new_in
from branchline.domain.search.matches import Said
from branchline.domain.search.texts import lines_in, said_in

CHARACTERS_AN_EVENT = 200_000
_LINES_REMEMBERED = 100_000
_BYTES_A_LINE = 100
_ARGUMENTS_REMEMBERED = 8
_MOST_READ_BACK = 256


@dataclass(slots=True)
class NewPassage:
    owner: bytes
    workflow_id: str
    stream: str
    first: int
    last: int
    lines: list[str]
    weight: int = 0
    """What it takes to read it again."""


class StreamReader:
    """It is given a stream's facts in order, and may miss some. A workflow's has no origin."""

    def __init__(self, lineages: Lineages, origin: Origin | None) -> None:
        self.origin = origin
        self.version = 0
        """That of the last fact read."""
        self._lineages = lineages
        self._seen: set[int] = set()
        self._arguments: dict[int, dict[str, Json]] = {}

    @property
    def size(self) -> int:
        held = footprint(encode([*self._arguments.values()])) if self._arguments else 0
        return held + _BYTES_A_LINE * len(self._seen)

    def read(self, fact: Fact, most: int | None = None) -> Said | None:
        """The lines that it has not given before, up to `most` characters of them."""
        self.version, stream = fact.originator_version, fact.originator_id
        if isinstance(fact, EventRecorded):
            event = fact.event
            said = Said(stream, event.sequence, event.module_name, self._lines_of(event))
        elif isinstance(fact, WorkflowStarted):
            said = Said(None, None, None, lines_in([fact.details.input]))
        elif isinstance(fact, BranchOpened) and fact.origin.plan:
            said = Said(stream, None, None, lines_in([fact.origin.plan.input]))
        else:
            return None
        lines, seen = said.lines, self._seen
        lines[:] = [one for one in lines if hash(one) not in seen]
        if most is not None and sum(map(len, lines)) > most:
            lines[:] = _leading(lines, most)
        if len(seen) > _LINES_REMEMBERED:
            seen.clear()
        seen.update(map(hash, lines))
        return said if lines else None

    def _lines_of(self, event: Event) -> list[str]:
        if not event.data:
            return []
        executed = bool(self.origin and self.origin.plan)
        values = said_in(event.data, executed=executed)
        if type(event.data) is dict and INPUT_EDITS in event.data:
            try:
                if executed or has_input_edits(event):
                    values += self._edited(event.data[INPUT_EDITS])
            except (WasDeleted, LookupError, TypeError, ValueError, AttributeError):
                # Anyone can record an event in this shape, and one must not stop the index.
                values.append(event.data[INPUT_EDITS])
        return lines_in(values)

    def _edited(self, arguments: dict[str, Json]) -> list[Json]:
        values: list[Json] = []
        for one in arguments.values():
            if "of" in one:
                values += new_in(one["edit"], partial(self._argument, *one["of"]))
            else:
                values.append(one["new"])
        return values

    def _argument(self, sequence: int, name: str) -> Json:
        origin, known, data = self.origin, self._arguments, dict[int, Json]()
        if origin is None or not 0 < sequence < origin.cut.base + self.version - 1:
            raise ValueError("An argument refers to no earlier event.")

        def data_at(wanted: int) -> dict[str, Json]:
            if wanted in known:
                return {"input": known[wanted]}
            if wanted not in data:
                # The longer a chain of edits has been, the more of it is read at once.
                first = max(wanted - min(2 * len(data), _MOST_READ_BACK), 1)
                events = self._lineages.between(origin, first, wanted)
                data.update((one.sequence, one.data) for one in events)
            found: dict[str, Json] = data[wanted]
            return found

        whole = known[sequence] = stored_arguments(sequence, data_at)
        if len(known) > _ARGUMENTS_REMEMBERED:
            del known[next(iter(known))]
        return whole[name]


def _leading(lines: list[str], most: int) -> list[str]:
    kept = []
    for line in lines:
        if most <= 0:
            break
        kept.append(line[:most])
        most -= len(line)
    return kept
