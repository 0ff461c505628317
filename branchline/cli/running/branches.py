"""Reading the events of a branch, and of the children that it waits for, as they are written."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from branchline.bootstrap import Services
from branchline.cli.printing import place_of
from branchline.client.interface import Client
from branchline.client.values import Branch, Event
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import NotFound
from branchline.domain.history.events import EventType
from branchline.domain.history.execution_plan import Address

_EVENTS_A_LOOK = 2000
_ENTRIES_A_LOOK = 20_000
_ENDINGS = (EventType.MODULE_COMPLETED, EventType.MODULE_ERROR, EventType.MODULE_ABORTED)


@dataclass(eq=False)
class Followed:
    branch: Branch
    graph: Graph
    within: str = ""
    """For a child, what goes before its modules' names."""
    seen: int = 0
    new_children: dict[Address, str] = field(default_factory=dict)

    def place(self, address: Address) -> str:
        """Most of a function's tasks are called once, and that call needs no number."""
        is_first_call = self.graph.function is not None and address.rounds == (1,)
        return self.within + (address.module_name if is_first_call else place_of(*address))


class Branches:
    def __init__(self, services: Services, client: Client, root: Branch) -> None:
        self._services = services
        self._client = client
        self._position = services.journal.position()
        self.all: dict[str, Followed] = {}
        self.unchecked: list[Followed] = []
        """Each is added here as it is met, for the reader to empty."""
        self._behind: dict[str, None] = {}
        self.root = self._follow(root, "")

    @property
    def is_caught_up(self) -> bool:
        return not self._behind

    def read(self) -> Iterator[tuple[Followed, Event]]:
        """Some more events. The log says which children have any, as there may be thousands."""
        self._behind[self.root.branch.id] = None
        if len(self.all) > 1:
            reached, changes = self._services.journal.read_changes(self._position, _ENTRIES_A_LOOK)
            self._behind |= {one.stream: None for one in changes if one.stream in self.all}
            self._position = reached
        for branch_id in list(self._behind):
            yield from self._read(self.all[branch_id])

    def drop_deleted(self) -> list[str]:
        """Stop following the children that are no more, and return their ids."""
        awaited = [key for one in self.all.values() for key in one.new_children.values()]
        deleted = self._services.journal.deleted_among([*self.all, *awaited])
        if self.root.branch.id in deleted:
            raise NotFound("The run was deleted.")
        for key in deleted:
            self.all.pop(key, None)
            self._behind.pop(key, None)
        for one in self.all.values():
            one.new_children = {at: k for at, k in one.new_children.items() if k not in deleted}
        self.unchecked[:] = [one for one in self.unchecked if one.branch.id not in deleted]
        return deleted

    def _read(self, one: Followed) -> Iterator[tuple[Followed, Event]]:
        branch = one.branch = self._client.branch(one.branch.id)
        events = self._client.events(branch, after_sequence=one.seen)
        for event in islice(events, min(branch.head_sequence - one.seen, _EVENTS_A_LOOK)):
            _note_child(one, event)
            yield one, event
            one.seen = event.sequence
        if one.seen < branch.head_sequence:
            return
        for address, child_id in list(one.new_children.items()):
            self._follow(self._client.branch(child_id), f"{one.place(address)} / ")
            del one.new_children[address]
        del self._behind[branch.id]
        if branch.status.has_ended and one is not self.root:
            del self.all[branch.id]

    def _follow(self, branch: Branch, within: str) -> Followed:
        if len(self.all) == 1:
            self._position = self._services.journal.position()
        graph = self._services.execution.definitions.graph(branch.definition_id or "")
        followed = self.all[branch.id] = Followed(branch, graph, within)
        self._behind[branch.id] = None
        self.unchecked.append(followed)
        return followed


def _note_child(parent: Followed, event: Event) -> None:
    """One that was started before the cut is the source's, and this branch starts its own."""
    if event.module_name is None or event.branch_id != parent.branch.id:
        return
    if event.type is EventType.MODULE_STARTED and "childId" in event.data:
        parent.new_children[Address.read(event.module_name, event.data)] = event.data["childId"]
    elif event.type in _ENDINGS and parent.new_children:
        parent.new_children.pop(Address.read(event.module_name, event.data), None)
