"""Writing the GraphQL operations that the client sends."""

from collections.abc import Sequence
from datetime import datetime

import msgspec

from branchline.client.interface.graphql import plain, selection
from branchline.client.interface.references import call_events, new_events
from branchline.client.new_events import CallEvent, NewEvent
from branchline.client.remote.transport import Transport
from branchline.domain.errors import NotFound
from branchline.domain.json_values import Json

_ARGUMENT_TYPES = {
    "input": "JumpInput!",
    "keys": "[String!]",
    "types": "[EventType!]",
    "status": "Status",
    "sequence": "Int!",
    **dict.fromkeys(("id", "from", "to"), "ID!"),
    **dict.fromkeys(("key", "name"), "String!"),
    **dict.fromkeys(("first", "atSequence", "afterSequence", "version"), "Int"),
    **dict.fromkeys(("after", "search", "moduleName", "parentRequestId"), "String"),
}


def event_inputs(events: Sequence[NewEvent], field: str) -> list[dict[str, object]]:
    return [
        {"type": one.type, "stepId": one.step_id, "moduleName": one.module_name, "data": one.data}
        for one in new_events(events, field)
    ]


def call_event_inputs(events: Sequence[CallEvent]) -> list[dict[str, object]]:
    return [
        {
            "type": one.type,
            "requestId": one.request_id,
            "operationId": one.operation_id,
            "input": one.input,
            "parentRequestId": one.parent_request_id,
            "output": one.output,
            "error": one.error,
            "timestamp": at.isoformat() if isinstance(at := one.timestamp, datetime) else at,
        }
        for one in call_events(events)
    ]


class Operations(Transport):
    """Each argument is passed as a variable of the same name."""

    def query(self, field: str, selected: str, **arguments: object) -> Json:
        return self._query(_asking(field, selected, arguments), arguments)

    def look_up(self, kind: str, id: str, selected: str, **variables: object) -> Json:
        found = self._query(f"{kind}(id: $id) {selected}", {"id": id, **variables})
        if found is None:
            raise NotFound(f"There is no {kind} {id}.", field="id")
        return found

    def field_of(self, kind: str, id: str, field: str, selected: str, **arguments: object) -> Json:
        asked = f"{{ {_asking(field, selected, arguments)} }}"
        return self.look_up(kind, id, asked, **arguments)[field]

    def mutate(
        self, name: str, input_type: str, result: type[msgspec.Struct], **arguments: object
    ) -> Json:
        query = f"mutation($input: {input_type}!) {{ {name}(input: $input) {selection(result)} }}"
        return self.send(query, {"input": plain(arguments)})[name]

    def _query(self, asked: str, variables: dict[str, object]) -> Json:
        declared = ", ".join(f"${name}: {_ARGUMENT_TYPES[name]}" for name in variables)
        return self.send(f"query({declared}) {{ answer: {asked} }}", plain(variables))["answer"]


def _asking(field: str, selected: str, arguments: dict[str, object]) -> str:
    passed = ", ".join(f"{name}: ${name}" for name in arguments)
    return f"{field}({passed}) {selected}" if passed else f"{field} {selected}"
