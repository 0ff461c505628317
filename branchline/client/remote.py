"""The client of a server."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

import msgspec

from branchline.client.base import BranchRef, Client, WorkflowRef, id_of
from branchline.client.new_events import NewEvent
from branchline.client.transport import Transport
from branchline.client.values import (
    Branch,
    Diff,
    Event,
    Interaction,
    LineageSegment,
    Position,
    StateChange,
    Workflow,
)
from branchline.domain.errors import NotFound
from branchline.domain.history.events import EventType, Status
from branchline.domain.json_values import Json, checked

T = TypeVar("T")

_EVENTS_A_PAGE = 1000
# The server's own limit is lower. This one only keeps a circular value from overflowing the stack.
_DEEPEST = 210
_ARGUMENT_TYPES = {
    "id": "ID!",
    "from": "ID!",
    "to": "ID!",
    "key": "String!",
    "keys": "[String!]",
    "types": "[EventType!]",
    "status": "Status",
    **dict.fromkeys(("first", "atSequence", "afterSequence"), "Int"),
    **dict.fromkeys(("after", "search", "moduleName"), "String"),
}


def _fields(value: type[msgspec.Struct]) -> str:
    return " ".join(value.__struct_encode_fields__)


def _page_of(value: type[msgspec.Struct]) -> str:
    return f"{{ nodes {{ {_fields(value)} }} pageInfo {{ hasNextPage endCursor }} }}"


class RemoteClient(Client):
    def __init__(self, url: str, token: str | None) -> None:
        self._transport = Transport(url, token)

    def start(
        self,
        title: str | None = None,
        *,
        input: Any = None,
        metadata: Any = None,
        project_path: str | None = None,
        workflow_path: str | None = None,
        ai_config_path: str | None = None,
        idempotency_key: str | None = None,
    ) -> Workflow:
        started = self._mutate(
            "startWorkflow",
            "StartWorkflowInput",
            Workflow,
            title=title,
            input=input,
            metadata=metadata,
            projectPath=project_path,
            workflowPath=workflow_path,
            aiConfigPath=ai_config_path,
            idempotencyKey=idempotency_key,
        )
        return msgspec.convert(started, Workflow)

    def record(
        self,
        branch: BranchRef,
        *events: NewEvent,
        expected_sequence: int | None = None,
        idempotency_key: str | None = None,
    ) -> list[Event]:
        recorded = self._mutate(
            "recordEvents",
            "RecordEventsInput",
            Event,
            branchId=self._branch_id(branch),
            events=_inputs(events),
            expectedSequence=expected_sequence,
            idempotencyKey=idempotency_key,
        )
        return msgspec.convert(recorded, list[Event])

    def jump(
        self,
        workflow: WorkflowRef,
        module_name: str,
        *,
        step_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        idempotency_key: str | None = None,
    ) -> Branch:
        branch = self._mutate(
            "jump",
            "JumpInput",
            Branch,
            workflowId=id_of(workflow),
            moduleName=module_name,
            stepId=step_id,
            inject=_inputs(inject),
            reason=reason,
            idempotencyKey=idempotency_key,
        )
        return msgspec.convert(branch, Branch)

    def fork(
        self,
        branch: BranchRef,
        *,
        at_sequence: int | None = None,
        at_event_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        metadata: Any = None,
        make_current: bool = False,
        as_new_workflow: bool = False,
        idempotency_key: str | None = None,
    ) -> Branch:
        fork = self._mutate(
            "fork",
            "ForkInput",
            Branch,
            branchId=self._branch_id(branch),
            atSequence=at_sequence,
            atEventId=at_event_id,
            inject=_inputs(inject),
            reason=reason,
            metadata=metadata,
            makeCurrent=make_current,
            asNewWorkflow=as_new_workflow,
            idempotencyKey=idempotency_key,
        )
        return msgspec.convert(fork, Branch)

    def switch(self, branch: BranchRef, *, idempotency_key: str | None = None) -> Workflow:
        arguments = {"branchId": self._branch_id(branch), "idempotencyKey": idempotency_key}
        switched = self._mutate("switchBranch", "BranchInput", Workflow, **arguments)
        return msgspec.convert(switched, Workflow)

    def workflow(self, workflow: WorkflowRef) -> Workflow:
        found = self._look_up("workflow", id_of(workflow), _fields(Workflow))
        return msgspec.convert(found, Workflow)

    def workflows(
        self, *, status: Status | None = None, search: str | None = None
    ) -> Iterator[Workflow]:
        selection = (
            f"workflows(status: $status, search: $search, after: $after) {_page_of(Workflow)}"
        )
        return _nodes(
            Workflow,
            lambda after: self._query(selection, status=status, search=search, after=after),
        )

    def branch(self, branch: BranchRef) -> Branch:
        found = self._look_up("branch", self._branch_id(branch), _fields(Branch))
        return msgspec.convert(found, Branch)

    def branches(self, workflow: WorkflowRef) -> Iterator[Branch]:
        selection = f"branches(after: $after) {_page_of(Branch)}"
        return _nodes(
            Branch,
            lambda after: self._look_up("workflow", id_of(workflow), selection, after=after)[
                "branches"
            ],
        )

    def events(
        self,
        branch: BranchRef,
        *,
        after_sequence: int = 0,
        limit: int | None = None,
        types: Sequence[EventType | str] | None = None,
        module_name: str | None = None,
    ) -> Iterator[Event]:
        branch_id = self._branch_id(branch)
        wanted = {
            "first": min(limit or _EVENTS_A_PAGE, _EVENTS_A_PAGE),
            "afterSequence": after_sequence,
            "types": types,
            "moduleName": module_name,
        }
        events = _nodes(
            Event,
            lambda after: self._ask(branch_id, "events", _page_of(Event), after=after, **wanted),
        )
        yield from islice(events, limit)

    def lineage(self, branch: BranchRef) -> list[LineageSegment]:
        segments = self._ask(branch, "lineage", f"{{ {_fields(LineageSegment)} }}")
        return msgspec.convert(segments, list[LineageSegment])

    def state(
        self,
        branch: BranchRef,
        *,
        at_sequence: int | None = None,
        keys: Sequence[str] | None = None,
    ) -> dict[str, Any]:
        return dict(self._ask(branch, "state", "", atSequence=at_sequence, keys=keys))

    def outputs(self, branch: BranchRef, *, at_sequence: int | None = None) -> dict[str, Any]:
        return dict(self._ask(branch, "outputs", "", atSequence=at_sequence))

    def position(self, branch: BranchRef) -> Position:
        selection = f"{{ {_fields(Position)} {{ {_fields(Interaction)} }} }}"
        return msgspec.convert(self._ask(branch, "position", selection), Position)

    def blame(self, branch: BranchRef, key: str, *, at_sequence: int | None = None) -> Event | None:
        event = self._ask(
            branch, "blame", f"{{ {_fields(Event)} }}", key=key, atSequence=at_sequence
        )
        return None if event is None else msgspec.convert(event, Event)

    def diff(self, before: BranchRef, after: BranchRef) -> Diff:
        selection = f"diff(from: $from, to: $to) {{ {_fields(Diff)} {{ {_fields(StateChange)} }} }}"
        ends = {"from": self._branch_id(before), "to": self._branch_id(after)}
        return msgspec.convert(self._query(selection, **ends), Diff)

    def close(self) -> None:
        self._transport.close()

    def _current_branch_id(self, workflow_id: str) -> str:
        return str(self._look_up("workflow", workflow_id, "currentBranchId")["currentBranchId"])

    def _ask(self, branch: BranchRef, field: str, selection: str, **arguments: object) -> Json:
        """One field of a branch."""
        passed = ", ".join(f"{name}: ${name}" for name in arguments)
        asked = f"{field}({passed}) {selection}" if passed else f"{field} {selection}"
        return self._look_up("branch", self._branch_id(branch), asked, **arguments)[field]

    def _look_up(self, kind: str, id: str, selection: str, **variables: object) -> Json:
        found = self._query(f"{kind}(id: $id) {{ {selection} }}", id=id, **variables)
        if found is None:
            raise NotFound(f"There is no {kind} {id}.", field="id")
        return found

    def _query(self, selection: str, **variables: object) -> Json:
        declared = ", ".join(f"${name}: {_ARGUMENT_TYPES[name]}" for name in variables)
        query = f"query({declared}) {{ answer: {selection} }}"
        return self._transport.send(query, _plain(variables))["answer"]

    def _mutate(
        self, name: str, input_type: str, result: type[msgspec.Struct], **arguments: object
    ) -> Json:
        query = (
            f"mutation($input: {input_type}!) {{ {name}(input: $input) {{ {_fields(result)} }} }}"
        )
        return self._transport.send(query, {"input": _plain(arguments)})[name]


def _plain(arguments: dict[str, object]) -> dict[str, Json]:
    """Refuse here what an encoder would silently change, such as NaN or a key that is a number."""
    return {name: checked(value, name, _DEEPEST) for name, value in arguments.items()}


def _inputs(events: Sequence[NewEvent]) -> list[dict[str, object]]:
    return [
        {"type": one.type, "stepId": one.step_id, "moduleName": one.module_name, "data": one.data}
        for one in events
    ]


def _nodes(value: type[T], fetch: Callable[[str | None], Json]) -> Iterator[T]:
    page = fetch(None)
    while True:
        yield from (msgspec.convert(node, value) for node in page["nodes"])
        if not page["pageInfo"]["hasNextPage"]:
            return
        page = fetch(page["pageInfo"]["endCursor"])
