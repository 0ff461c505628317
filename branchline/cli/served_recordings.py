"""Reading runs through a server, for a replay in this process."""

from collections.abc import Iterator
from contextlib import suppress

from branchline.application.replaying.outcomes import Ending
from branchline.application.replaying.recordings import Recording, bare_event
from branchline.client.interface import Client
from branchline.domain.definitions import compile_definition
from branchline.domain.definitions.graph import Graph
from branchline.domain.errors import NotFound
from branchline.domain.history.events import Draft, Event, EventType

_BRANCH = """query($id: ID!) { branch(id: $id) {
  workflowId definitionId input forkSequence headSequence workflow { title metadata }
} }"""
_DEFINITION = "query($id: ID!) { definition(id: $id) { ownerId document } }"
_LATEST = "query($name: String!) { definitionNamed(name: $name) { id ownerId } }"


class ServedRecordings:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._graphs: dict[str, Graph] = {}
        self._owners: dict[str, str] = {}
        self._latest: dict[str, str] = {}

    def recording(self, branch_id: str) -> Recording:
        if (found := self._client.graphql(_BRANCH, id=branch_id)["branch"]) is None:
            raise NotFound(f"There is no branch {branch_id}.")
        metadata = found["workflow"]["metadata"]
        return Recording(
            branch_id,
            found["workflowId"],
            found["workflow"]["title"],
            found["definitionId"],
            found["input"],
            found["forkSequence"],
            found["headSequence"],
            isinstance(metadata, dict) and "langgraph" in metadata,
        )

    def events(self, recording: Recording, after: int = 0) -> Iterator[Event]:
        limit = recording.head - after
        for one in self._client.events(recording.branch_id, after_sequence=after, limit=limit):
            draft = Draft(EventType(one.type), one.step_id, one.module_name, one.data)
            yield bare_event(draft, one.id, one.branch_id, one.sequence, one.timestamp)

    def ending(self, recording: Recording) -> Ending | None:
        last = list(self.events(recording, max(recording.head - 1, 0)))
        return Ending.of(last[0] if last else None)

    def branches_of(self, workflow_id: str) -> Iterator[str]:
        with suppress(NotFound):
            yield (current := self._client.branch(workflow_id).id)
            ids = [one.id for one in self._client.branches(workflow_id)]
            yield from (one for one in reversed(ids) if one != current)

    def graph(self, definition_id: str) -> Graph:
        if definition_id not in self._graphs:
            if (found := self._client.graphql(_DEFINITION, id=definition_id)["definition"]) is None:
                raise NotFound(f"Its definition, {definition_id}, is erased or is not shared.")
            self._owners[definition_id] = found["ownerId"]
            self._graphs[definition_id] = compile_definition(found["document"], stored=True)
        return self._graphs[definition_id]

    def latest(self, definition_id: str) -> Graph:
        """A server looks a name up only among the caller's, so another user's stays as it ran."""
        if definition_id not in self._latest:
            name = self.graph(definition_id).name
            found = self._client.graphql(_LATEST, name=name)["definitionNamed"]
            is_kin = found and found["ownerId"] == self._owners[definition_id]
            self._latest[definition_id] = found["id"] if is_kin else definition_id
        return self.graph(self._latest[definition_id])

    def tool_code(self, tool_id: str) -> None:
        return None
