"""The client with no server: it calls the use cases in this process.

Users' JSON is copied on the way out, because the use cases share it with their caches.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, Self, TypeVar

from branchline.application.caller import Caller
from branchline.application.history.event_index import EventFilter
from branchline.application.history.event_pages import MAX_EVENTS_A_PAGE
from branchline.application.history.lists import WorkflowFilter
from branchline.application.history.queries import updated_at
from branchline.application.pages import Page
from branchline.application.transactions import IdempotencyKey
from branchline.bootstrap import Services
from branchline.client import values
from branchline.client.base import BranchRef, Client, WorkflowRef, id_of
from branchline.client.new_events import NewEvent
from branchline.domain.errors import BadInput
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, EventType, Status, checked_event_type
from branchline.domain.history.workflow import Details, Workflow
from branchline.domain.json_values import checked_text, copied
from branchline.settings import load_settings

T = TypeVar("T")


class EmbeddedClient(Client):
    def __init__(self, services: Services, user_id: str) -> None:
        self._services = services
        self._history = services.history
        self._caller = Caller(user_id)

    @classmethod
    def open(cls, url: str, user_id: str | None) -> Self:
        if checked_text(user_id, "user") == "":
            raise BadInput("A user's name cannot be empty.", field="user")
        settings = load_settings(user=user_id)
        services = Services(url, limits=settings.limits, cache_bytes=settings.cache_bytes)
        return cls(services, settings.user)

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
    ) -> values.Workflow:
        details = Details(title, project_path, workflow_path, ai_config_path, input, metadata)
        started = self._history.commands.start(self._caller, details, _key(idempotency_key))
        return self._workflows([started])[0]

    def record(
        self,
        branch: BranchRef,
        *events: NewEvent,
        expected_sequence: int | None = None,
        idempotency_key: str | None = None,
    ) -> list[values.Event]:
        recorded = self._history.commands.record(
            self._caller, self._branch_id(branch), events, expected_sequence, _key(idempotency_key)
        )
        return [_event(event) for event in recorded]

    def jump(
        self,
        workflow: WorkflowRef,
        module_name: str,
        *,
        step_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        idempotency_key: str | None = None,
    ) -> values.Branch:
        branch = self._history.commands.jump(
            self._caller,
            id_of(workflow),
            module_name,
            step_id=step_id,
            inject=inject,
            reason=reason,
            key=_key(idempotency_key),
        )
        return _branch(branch)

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
    ) -> values.Branch:
        fork = self._history.commands.fork(
            self._caller,
            self._branch_id(branch),
            at_sequence=at_sequence,
            at_event_id=at_event_id,
            inject=inject,
            reason=reason,
            metadata=metadata,
            make_current=make_current,
            as_new_workflow=as_new_workflow,
            key=_key(idempotency_key),
        )
        return _branch(fork)

    def switch(self, branch: BranchRef, *, idempotency_key: str | None = None) -> values.Workflow:
        branch_id, key = self._branch_id(branch), _key(idempotency_key)
        return self._workflows([self._history.commands.switch(self._caller, branch_id, key)])[0]

    def workflow(self, workflow: WorkflowRef) -> values.Workflow:
        return self._workflows([self._history.queries.workflow(self._caller, id_of(workflow))])[0]

    def workflows(
        self, *, status: Status | None = None, search: str | None = None
    ) -> Iterator[values.Workflow]:
        if status is not None and status not in Status.__members__:
            raise BadInput(f"A status is one of {', '.join(Status)}.", field="status")
        wanted, lists = WorkflowFilter(status, search), self._history.lists
        for page in _pages(lambda after: lists.workflows(self._caller, wanted, after=after)):
            yield from self._workflows(page)

    def branch(self, branch: BranchRef) -> values.Branch:
        return _branch(self._load(branch))

    def branches(self, workflow: WorkflowRef) -> Iterator[values.Branch]:
        found = self._history.queries.workflow(self._caller, id_of(workflow))
        for page in _pages(lambda after: self._history.lists.branches(found, after=after)):
            yield from map(_branch, page)

    def events(
        self,
        branch: BranchRef,
        *,
        after_sequence: int = 0,
        limit: int | None = None,
        types: Sequence[EventType | str] | None = None,
        module_name: str | None = None,
    ) -> Iterator[values.Event]:
        found = self._load(branch)
        kinds = None if types is None else {checked_event_type(kind, "types") for kind in types}
        pages = _pages(
            lambda after: self._history.events.page(
                found,
                EventFilter(kinds, module_name),
                first=min(limit or MAX_EVENTS_A_PAGE, MAX_EVENTS_A_PAGE),
                after=after,
                after_sequence=after_sequence,
            )
        )
        yield from islice((_event(event) for page in pages for event in page), limit)

    def lineage(self, branch: BranchRef) -> list[values.LineageSegment]:
        return [
            values.LineageSegment(part.branch_id, part.cutoff_event_id, part.cutoff_sequence)
            for part in self._history.queries.lineage(self._load(branch))
        ]

    def state(
        self,
        branch: BranchRef,
        *,
        at_sequence: int | None = None,
        keys: Sequence[str] | None = None,
    ) -> dict[str, Any]:
        names = [keys] if isinstance(keys, str) else keys
        return dict(copied(self._history.queries.state(self._load(branch), at_sequence, names)))

    def outputs(self, branch: BranchRef, *, at_sequence: int | None = None) -> dict[str, Any]:
        return dict(copied(self._history.queries.outputs(self._load(branch), at_sequence)))

    def position(self, branch: BranchRef) -> values.Position:
        position = self._history.queries.position(self._load(branch))
        last = position.last_completion
        return values.Position(
            last.step_id if last else None,
            last.module_name if last else None,
            [
                values.Interaction(asked.id, asked.step_id, asked.module_name, copied(asked.data))
                for asked in position.pending
            ],
        )

    def blame(
        self, branch: BranchRef, key: str, *, at_sequence: int | None = None
    ) -> values.Event | None:
        event = self._history.queries.blame(self._load(branch), key, at_sequence)
        return None if event is None else _event(event)

    def diff(self, before: BranchRef, after: BranchRef) -> values.Diff:
        ids = self._branch_id(before), self._branch_id(after)
        diff = self._history.queries.diff(self._caller, *ids)
        return values.Diff(
            diff.common_sequence,
            [
                values.StateChange(one.path, one.kind, copied(one.before), copied(one.after))
                for one in diff.changes
            ],
        )

    def close(self) -> None:
        self._services.close()

    def _current_branch_id(self, workflow_id: str) -> str:
        return self._history.queries.workflow(self._caller, workflow_id).current_branch_id

    def _load(self, branch: BranchRef) -> Branch:
        return self._history.queries.branch(self._caller, self._branch_id(branch))

    def _workflows(self, workflows: Sequence[Workflow]) -> list[values.Workflow]:
        ids = [workflow.current_branch_id for workflow in workflows]
        return list(map(_workflow, workflows, self._history.repository.known_branches(ids)))


def _key(text: str | None) -> IdempotencyKey | None:
    return None if text is None else IdempotencyKey(text)


def _pages(fetch: Callable[[str | None], Page[T]]) -> Iterator[list[T]]:
    page = fetch(None)
    yield page.items
    while page.has_next:
        page = fetch(page.cursors[-1])
        yield page.items


def _workflow(workflow: Workflow, current: Branch) -> values.Workflow:
    details = workflow.details
    return values.Workflow(
        id=workflow.id,
        title=details.title,
        owner_id=workflow.owner_id,
        project_path=details.project_path,
        workflow_path=details.workflow_path,
        ai_config_path=details.ai_config_path,
        input=copied(details.input),
        metadata=copied(details.metadata),
        status=current.progress.status,
        current_branch_id=current.id,
        created_at=workflow.created_on,
        updated_at=updated_at(workflow, current),
    )


def _branch(branch: Branch) -> values.Branch:
    origin = branch.origin
    return values.Branch(
        id=branch.id,
        workflow_id=origin.workflow_id,
        parent_branch_id=origin.cut.branch_id,
        parent_event_id=origin.cut.event_id,
        fork_sequence=origin.cut.base,
        reason=origin.reason,
        metadata=copied(origin.metadata),
        status=branch.progress.status,
        head_sequence=branch.head,
        created_at=branch.created_on,
    )


def _event(event: Event) -> values.Event:
    return values.Event(
        id=event.id,
        branch_id=event.branch_id,
        sequence=event.sequence,
        type=event.type,
        step_id=event.step_id,
        module_name=event.module_name,
        data=copied(event.data),
        timestamp=event.timestamp,
        correlation_id=event.trace.correlation_id,
        request_id=event.trace.request_id,
    )
