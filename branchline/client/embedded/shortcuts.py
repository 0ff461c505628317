"""Answers to the busiest fields, straight from the use cases. No field needs one.

They spare a script that records or runs workflows both GraphQL's cost and Strawberry's import. Each
takes its field's arguments in snake case. A paged field's is a generator of lists. Users' JSON
is copied on the way out, because the use cases share it with their caches.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from msgspec.structs import asdict

from branchline.application.access.caller import Caller, Scope
from branchline.application.deletion.keeping import is_kept
from branchline.application.execution.launching import Launcher, RunOptions
from branchline.application.history.event_index import EventFilter
from branchline.application.history.lists import WorkflowFilter
from branchline.application.history.names import names_of
from branchline.application.history.queries import updated_at
from branchline.application.search.finding import Finding
from branchline.application.storage.paging import Page
from branchline.application.storage.tombstones import despite_deletions
from branchline.application.storage.transactions import IdempotencyKey
from branchline.bootstrap import Services
from branchline.client import values
from branchline.client.operations.references import member_of
from branchline.domain.calls.events import utc_time
from branchline.domain.definitions import Problem
from branchline.domain.definitions.versions import DefinitionSaved
from branchline.domain.deletion import KEEP_PREFIX
from branchline.domain.history.branch import Branch
from branchline.domain.history.events import Event, Status, checked_event_type
from branchline.domain.history.names import NAMING_PREFIX, Heading, heading
from branchline.domain.history.workflow import Details, Workflow, WorkflowSort
from branchline.domain.json_values import checked, copied

F = TypeVar("F", bound=Callable[..., Any])

SHORTCUTS: dict[str, Callable[..., Any]] = {}


def _answers(field: str) -> Callable[[F], F]:
    def register(function: F) -> F:
        SHORTCUTS[field] = function
        return function

    return register


@_answers("startWorkflow")
def _start(services: Services, caller: Caller, given: dict[str, Any]) -> values.Workflow:
    key, launcher = _key(given), _launcher(services, given)
    labels = given.pop("labels") or ()
    started = services.history.commands.start(caller, Details(**given), key, launcher, labels)
    return _workflow(services, started)


@_answers("recordEvents")
def _record(services: Services, caller: Caller, given: dict[str, Any]) -> list[values.Event]:
    recorded = services.history.commands.record(
        caller, given["branch_id"], given["events"], given["expected_sequence"], _key(given)
    )
    return [*map(_event, recorded)]


@_answers("recordCallEvents")
def _record_calls(services: Services, caller: Caller, given: dict[str, Any]) -> list[values.Event]:
    record = services.execution.call_recording.record
    return [*map(_event, record(caller, given["branch_id"], given["events"], _key(given)))]


@_answers("jump")
def _jump(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    key, launcher = _key(given), _launcher(services, given)
    return _branch(
        services, services.history.commands.jump(caller, key=key, opener=launcher, **given)
    )


@_answers("fork")
def _fork(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    key, launcher = _key(given), _launcher(services, given, input=given.pop("input"))
    return _branch(
        services, services.history.commands.fork(caller, key=key, opener=launcher, **given)
    )


@_answers("rerun")
def _rerun(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    launcher = _launcher(services, given, input=given.pop("input"), is_rerun=True)
    return _branch(services, launcher.rerun(caller, key=_key(given), **given))


def _steer(
    control: str, services: Services, caller: Caller, given: dict[str, Any]
) -> values.Branch:
    """A run would go on, or end, while the first `pause` or `cancel` waited for the import."""
    key = _key(given)
    return _branch(
        services, getattr(services.execution.controls, control)(caller, key=key, **given)
    )


SHORTCUTS["sendMessage"] = partial(_steer, "send")
for _control in ("pause", "resume", "step", "cancel", "retry", "respond"):
    SHORTCUTS[_control] = partial(_steer, _control)


@_answers("saveDefinition")
def _save(services: Services, caller: Caller, given: dict[str, Any]) -> values.SavedDefinition:
    doubts: list[Problem] = []
    save = services.execution.definitions.save
    saved = save(caller, given["document"], _key(given), doubts.append)
    return values.SavedDefinition(*_definition_fields(saved), [*map(str, doubts)])


@_answers("definitionNamed")
def _named(services: Services, caller: Caller, given: dict[str, Any]) -> values.Definition | None:
    saved = services.execution.definitions.named(caller, given["name"], given["version"])
    return None if saved is None else values.Definition(*_definition_fields(saved))


@_answers("previewUserErasure")
def _user_data(services: Services, caller: Caller, given: dict[str, Any]) -> values.UserData:
    return values.UserData(*services.deletion.users.preview(_as_admin(caller), given["user_id"]))


@_answers("eraseUser")
def _erase_user(services: Services, caller: Caller, given: dict[str, Any]) -> str:
    return services.deletion.users.erase(_as_admin(caller), given["user_id"], _key(given))


def _as_admin(caller: Caller) -> Caller:
    """Whoever has opened the store could connect as any of its users."""
    return Caller(caller.user_id, frozenset({Scope.ADMIN}), caller.trace)


@_answers("workflow")
def _read_workflow(services: Services, caller: Caller, given: dict[str, Any]) -> values.Workflow:
    read = services.history.queries.workflow
    return despite_deletions(lambda: _workflow(services, read(caller, given["id"])))


@_answers("workflowWithKey")
def _with_key(services: Services, caller: Caller, given: dict[str, Any]) -> values.Workflow | None:
    def read() -> values.Workflow | None:
        found = services.history.queries.workflow_with_key(caller, given["key"])
        return None if found is None else _workflow(services, found)

    return despite_deletions(read)


@_answers("workflow.currentBranch")
def _current_branch(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    read = services.history.queries.current_branch
    return _named_branch(*despite_deletions(lambda: read(caller, given["id"])))


@_answers("workflow.currentBranchId")
def _current_branch_id(services: Services, caller: Caller, given: dict[str, Any]) -> str:
    return services.history.queries.workflow(caller, given["id"]).current_branch_id


@_answers("branch")
def _read_branch(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    return _named_branch(*services.history.queries.named_branch(caller, given["id"]))


@_answers("branch.state")
def _state(services: Services, caller: Caller, given: dict[str, Any]) -> object:
    queries = services.history.queries
    branch = queries.branch(caller, given["id"])
    return copied(queries.state(branch, given["at_sequence"], given["keys"]))


@_answers("branch.position")
def _position(services: Services, caller: Caller, given: dict[str, Any]) -> values.Position:
    queries = services.history.queries
    position = queries.position(queries.branch(caller, given["id"]))
    last = position.last_completion
    asked = [
        values.Interaction(one.id, one.step_id, one.module_name, copied(one.data))
        for one in position.pending
    ]
    return values.Position(
        last.step_id if last else None, last.module_name if last else None, asked
    )


@_answers("branch.blame")
def _blame(services: Services, caller: Caller, given: dict[str, Any]) -> values.Event | None:
    queries = services.history.queries
    event = queries.blame(queries.branch(caller, given["id"]), given["key"], given["at_sequence"])
    return None if event is None else _event(event)


@_answers("branch.events")
def _events(services: Services, caller: Caller, given: dict[str, Any]) -> Iterator[object]:
    branch, types = services.history.queries.branch(caller, given.pop("id")), given.pop("types")
    kinds = None if types is None else {checked_event_type(kind, "types") for kind in types}
    wanted = EventFilter(kinds, given.pop("module_name"))
    yield from _pages(
        partial(services.history.events.page, branch, wanted, **given), partial(map, _event)
    )


@_answers("workflows")
def _workflows(services: Services, caller: Caller, given: dict[str, Any]) -> Iterator[object]:
    among, finding = services.search.find(caller, given["text"]) or (None, None)
    wanted = WorkflowFilter(
        member_of(Status, given["status"], "status"),
        given["search"],
        created_after=utc_time(given["created_after"]),
        created_before=utc_time(given["created_before"]),
        label=given["label"],
        among=among,
        definition=given["definition"],
        metadata=checked(given["metadata"], "metadata", services.limits.max_json_depth),
    )

    def convert(page: Sequence[Workflow]) -> Iterable[values.Workflow]:
        plain = list(_workflow_values(services, page, finding))
        if not given["with_cost"]:
            return plain
        costs = services.execution.costs.of_workflows([one.id for one in plain])
        return [
            values.WorkflowWithCost(**asdict(one), cost=values.Cost(**found.cost.figures))
            for one, found in zip(plain, costs, strict=True)
        ]

    sort, descending = given["sort_by"] or WorkflowSort.CREATED_AT, given["sort_order"] is None
    lists = services.history.lists
    fetch = partial(lists.workflows, caller, wanted, sort=sort, descending=descending)
    yield from _pages(fetch, convert)


@_answers("branch.cost")
def _cost(services: Services, caller: Caller, given: dict[str, Any]) -> values.Cost:
    branch = services.history.queries.branch(caller, given["id"])
    return values.Cost(**despite_deletions(lambda: services.execution.costs.of(branch)).figures)


@_answers("workflow.branches")
def _branches(services: Services, caller: Caller, given: dict[str, Any]) -> Iterator[object]:
    workflow = services.history.queries.workflow(caller, given["id"])
    yield from _pages(
        partial(services.history.lists.branches, workflow), partial(_branch_values, services)
    )


@_answers("branchesNamed")
def _named_branches(services: Services, caller: Caller, given: dict[str, Any]) -> Iterator[object]:
    fetch = partial(services.history.name_index.branches, caller, **given)
    yield from _pages(fetch, partial(_branch_values, services))


@_answers("renameBranch")
def _rename(services: Services, caller: Caller, given: dict[str, Any]) -> values.Branch:
    return _branch(services, services.history.naming.rename(caller, key=_key(given), **given))


@_answers("updateWorkflow")
def _update(services: Services, caller: Caller, given: dict[str, Any]) -> values.Workflow:
    changes = (given["title"], given["add_labels"] or (), given["remove_labels"] or ())
    describe = services.history.naming.describe
    return _workflow(services, describe(caller, given["id"], *changes, _key(given)))


@_answers("operation")
def _operation(services: Services, caller: Caller, given: dict[str, Any]) -> object:
    found = services.execution.queries.operation(caller, given["id"])
    return found and values.Operation(
        found.id, found.status, found.progress, copied(found.result), copied(found.error)
    )


def _pages(
    fetch: Callable[..., Page[Any]], convert: Callable[[Any], Iterable[object]]
) -> Iterator[object]:
    def read(**place: str) -> tuple[Page[Any], list[object]]:
        page = fetch(**place)
        return page, [*convert(page.items)]

    page, items = despite_deletions(read)
    yield items
    while page.has_next:
        page, items = despite_deletions(partial(read, after=page.cursors[-1]))
        yield items


def _key(given: dict[str, Any]) -> IdempotencyKey | None:
    """It takes its argument out of `given`, as `_launcher` does."""
    text = given.pop("idempotency_key")
    return None if text is None else IdempotencyKey(text)


def _launcher(services: Services, given: dict[str, Any], **more: Any) -> Launcher:
    names = ("definition_id", "rerun", "paused", "tokens", "rounds")
    options = {name: given.pop(name) for name in names if name in given}
    return services.execution.launcher(RunOptions(**options, **more))


def _definition_fields(saved: DefinitionSaved) -> tuple[str, str, int, object]:
    return saved.originator_id, saved.name, saved.version, copied(saved.document)


def _workflow(services: Services, workflow: Workflow) -> values.Workflow:
    return _workflow_values(services, [workflow])[0]


def _workflow_values(
    services: Services, workflows: Sequence[Workflow], finding: Finding | None = None
) -> list[values.Workflow]:
    currents = services.history.repository.known_branches([w.current_branch_id for w in workflows])
    sides = [prefix + one.id for one in workflows for prefix in (NAMING_PREFIX, KEEP_PREFIX)]
    lasts = services.journal.read_last(sides)
    read = zip(workflows, currents, lasts[::2], lasts[1::2], strict=True)
    return [
        _workflow_value(one, current, heading(one.details.title, naming), is_kept(keep), finding)
        for one, current, naming, keep in read
    ]


def _workflow_value(
    workflow: Workflow, current: Branch, headed: Heading, kept: bool, finding: Finding | None
) -> values.Workflow:
    details = workflow.details
    return values.Workflow(
        id=workflow.id,
        title=headed.title,
        labels=headed.labels,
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
        key=details.key,
        duration_ms=current.duration_ms,
        kept=kept,
        matches=tuple(
            values.TextMatch(one.branch_id, one.sequence, one.module_name, one.excerpt)
            for one in (finding.matches(workflow) if finding else ())
        ),
    )


def _branch(services: Services, branch: Branch) -> values.Branch:
    return _branch_values(services, [branch])[0]


def _branch_values(services: Services, branches: Sequence[Branch]) -> list[values.Branch]:
    return [*map(_named_branch, branches, names_of(services.journal, [one.id for one in branches]))]


def _named_branch(branch: Branch, name: str | None) -> values.Branch:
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
        definition_id=origin.plan.definition_id if origin.plan else None,
        created_at=branch.created_on,
        duration_ms=branch.duration_ms,
        name=name,
    )


def _event(event: Event) -> values.Event:
    # By position, which is faster, since a script may read a great many.
    return values.Event(
        event.id,
        event.branch_id,
        event.sequence,
        event.type,
        event.step_id,
        event.module_name,
        copied(event.data),
        event.timestamp,
        event.trace.correlation_id,
        event.trace.request_id,
    )
