"""Rebuilding what an export holds: its workflows here, and the rest in the files beside.

Pointers are worked out again from ids, and may lead only to branches earlier in the same file.
So a file cannot reach anything in the store that it does not itself hold.
"""

from collections import Counter
from collections.abc import Callable

from branchline.application.transfer import omissions
from branchline.application.transfer.deleted_ids import DeletedIds
from branchline.application.transfer.destination import Destination
from branchline.application.transfer.engine_checks import check_engine_data
from branchline.application.transfer.executed_runs import ExecutedRuns
from branchline.application.transfer.export_format import (
    BranchLine,
    ChatLine,
    DefinitionLine,
    DeletedLine,
    EndLine,
    EntryLine,
    EventLine,
    OtherLine,
    SwitchLine,
    UserLine,
    WorkflowLine,
)
from branchline.application.transfer.export_reading import in_utc, read_line
from branchline.application.transfer.ports import ImportedWorkflow, Record, Staged
from branchline.application.transfer.restoring_catalog import RestoringCatalog
from branchline.application.transfer.restoring_chats import RestoringChats
from branchline.application.transfer.restoring_memory import RestoringMemory
from branchline.application.transfer.restoring_names import RestoringNames
from branchline.domain.deletion import KEEP_PREFIX, KeepSet
from branchline.domain.errors import BadInput
from branchline.domain.execution.evaluation import DEEPEST_VALUE
from branchline.domain.history.branch import Branch, Cut, Origin
from branchline.domain.history.events import Draft, Event, Status, Trace, checked_event_type
from branchline.domain.history.workflow import Details, Purpose, Workflow, checked_key
from branchline.domain.ids import IdKind, parse_id, sequence_of
from branchline.domain.json_values import checked, checked_text
from branchline.domain.sweeps.spec import Spec
from branchline.domain.sweeps.state import SweepState

# The engine puts values that are within the limit into an event's keys and a fan-out's lists.
_ENGINE_NESTING = 50


class Restoring:
    """Takes the records that follow an export's header."""

    def __init__(self, destination: Destination) -> None:
        staging, owner_id = destination.staging, destination.caller.user_id
        limits = destination.history.limits
        self._destination = destination
        self._staging = staging
        self._owner_id = owner_id
        self._max_depth = limits.max_json_depth
        self._imported: dict[str, ImportedWorkflow] = {}
        self._workflow_of: dict[str, str] = {}
        self._keys: dict[str, str] = {}
        self._counts: Counter[type] = Counter()
        self._others = 0
        self._is_whole_user = False
        self._workflow: Workflow | None = None
        self._first_branch: Origin | None = None
        self._branch_id: str | None = None
        self._head = 0
        self._has_lost_first = False
        self._deleted = DeletedIds(destination)
        self._executed = ExecutedRuns(staging, owner_id, limits, self._workflow_of, self._deleted)
        self._names = RestoringNames(destination)
        self._catalog = RestoringCatalog(destination)
        self._chats = RestoringChats(destination, self._executed, self._workflow_of)
        self._memory: RestoringMemory | None = None
        self._sweep: SweepState | None = None
        self._statuses: dict[str, Status] = {}
        self._replay: Callable[[Event], None] | None = None
        """The check of each event, while the branch is an executed one."""

    def add(self, record: Record) -> None:
        if self._counts[EndLine]:
            raise BadInput("There is more after the export's closing line. Import each file alone.")
        line = read_line(record.value)
        match line:
            case EventLine():
                self._record(line)
            case BranchLine():
                self._open(line)
            case SwitchLine():
                self._switch(line)
            case WorkflowLine():
                self._start(line)
            case DefinitionLine():
                self._executed.define(line, in_utc(line.created_at, "created_at"))
            case EndLine():
                self._end(line)
            case _:
                self._add_other(line)
        self._counts[type(line)] += 1

    def finish(self) -> Staged:
        if not self._counts[EndLine]:
            raise BadInput(
                "The export stops here without its closing line, so it was cut off. "
                "Copy or export it again."
            )
        workflows, branch_ids = list(self._imported.values()), list(self._workflow_of)
        others = {**self._catalog.counts, "conversation": len(self._chats.parents)}
        definitions, notes = self._executed.definitions, self._destination.notes
        return Staged(workflows, branch_ids, definitions, self._statuses, others, notes)

    def _add_other(self, line: OtherLine) -> None:
        self._others += 1
        if isinstance(line, UserLine):
            self._is_whole_user = True
        elif isinstance(line, DeletedLine):
            if self._imported or self._counts[DefinitionLine]:
                raise BadInput("What is deleted is listed before definitions and workflows.")
            self._executed.graphs |= self._deleted.add(line)
        elif isinstance(line, EntryLine):
            self._catalog.add(line)
        elif isinstance(line, ChatLine):
            self._chats.add(line)
        else:
            if self._memory is None:
                self._memory = RestoringMemory(self._destination, self._chats, self._catalog)
            self._memory.add(line)

    def _start(self, line: WorkflowLine) -> None:
        self._leave_workflow()
        workflow_id = parse_id(IdKind.WORKFLOW, line.workflow_id, "workflow_id")
        branch_id = parse_id(IdKind.BRANCH, line.first_branch_id, "first_branch_id")
        if workflow_id in self._imported or workflow_id in self._deleted:
            raise BadInput(f"Workflow {workflow_id} is in the file twice.", field="workflow_id")
        details = Details(
            title=checked_text(line.title, "title"),
            project_path=checked_text(line.project_path, "project_path"),
            workflow_path=checked_text(line.workflow_path, "workflow_path"),
            ai_config_path=checked_text(line.ai_config_path, "ai_config_path"),
            input=checked(line.input, "input", self._max_depth),
            metadata=checked(line.metadata, "metadata", self._max_depth),
            purpose=line.purpose,
            subject_id=checked_text(line.subject_id, "subject_id"),
            key=None if line.key is None else checked_key(line.key),
        )
        if (
            details.key
            and (other := self._keys.setdefault(details.key, workflow_id)) != workflow_id
        ):
            raise BadInput(f"Workflow {other}, above, has the same key.", field="key")
        self._workflow = Workflow.start(
            workflow_id, self._owner_id, details, branch_id, in_utc(line.created_at, "created_at")
        )
        self._first_branch = self._branch_id = None
        self._has_lost_first = branch_id in self._deleted
        self._imported[workflow_id] = ImportedWorkflow(workflow_id, branch_id, workflow_id)
        self._staging.keep(self._workflow)
        self._destination.claims.take(workflow_id)
        self._names.describe(workflow_id, line)
        if line.kept:
            self._keep(workflow_id)

    def _keep(self, workflow_id: str) -> None:
        """A mark that was set or taken off in this store stands."""
        history, stream = self._destination.history, KEEP_PREFIX + workflow_id
        if not history.journal.heads([stream])[0].version:
            self._staging.add(KeepSet(stream, 1, history.clock(), True))
            self._destination.claims.need([workflow_id])

    def _open(self, line: BranchLine) -> None:
        workflow = self._workflow_named(line.workflow_id)
        branch_id = parse_id(IdKind.BRANCH, line.branch_id, "branch_id")
        if branch_id in self._workflow_of or branch_id in self._deleted:
            raise BadInput(f"Branch {branch_id} is in the file twice.", field="branch_id")
        is_first = self._first_branch is None and not self._has_lost_first
        if is_first and branch_id != workflow.current_branch_id:
            raise BadInput(
                f"Expected the workflow's first branch, {workflow.current_branch_id}.",
                field="branch_id",
            )
        origin = Origin(
            branch_id,
            workflow.id,
            self._owner_id,
            self._cut(line, workflow),
            checked_text(line.reason, "reason"),
            checked(line.metadata, "metadata", self._max_depth),
            self._executed.plan(line.plan) if line.plan else None,
            is_sweep=workflow.details.purpose is Purpose.SWEEP,
        )
        self._sweep = SweepState(Spec.read(workflow.details.input)) if origin.is_sweep else None
        if origin.is_sweep and (origin.plan or origin.cut.base or not is_first):
            raise BadInput("A sweep has one branch, with no parent and no plan.", field="branch_id")
        branch = Branch.open(origin, in_utc(line.created_at, "created_at"))
        self._replay = self._executed.begin(branch, self._first_branch, workflow)
        if branch.is_executed:
            self._statuses[branch_id] = branch.progress.status
        self._staging.keep(branch)
        self._names.name(origin, line)
        self._names.score(origin, line)
        self._workflow_of[branch_id] = workflow.id
        self._first_branch = self._first_branch or origin
        self._branch_id, self._head = branch_id, origin.cut.base

    def _cut(self, line: BranchLine, workflow: Workflow) -> Cut:
        if line.parent_branch_id is None and line.parent_event_id is None:
            return Cut()
        parent_id = parse_id(IdKind.BRANCH, line.parent_branch_id, "parent_branch_id")
        event_id = parse_id(IdKind.EVENT, line.parent_event_id, "parent_event_id")
        if parent_id not in self._workflow_of:
            raise BadInput(
                f"There is no branch {parent_id} earlier in the file.", field="parent_branch_id"
            )
        lineages = self._staging.scratch.lineages
        parent = self._staging.saved_branch(parent_id)
        cut = lineages.cut(parent.origin, min(sequence_of(event_id), parent.head))
        if (cut.branch_id, cut.event_id) != (parent_id, event_id):
            raise BadInput(
                f"Event {event_id} was not recorded on branch {parent_id}.", field="parent_event_id"
            )
        # Only a first branch leads out of its workflow; the others fork from what that one sees.
        first = None if self._has_lost_first else self._first_branch
        if first is not None and parent.origin.workflow_id != workflow.id:
            inherited = cut.base <= first.cut.base
            if not inherited or lineages.holder(first, cut.base).branch_id != parent_id:
                raise BadInput(
                    f"Event {event_id} is in no lineage of workflow {workflow.id}.",
                    field="parent_event_id",
                )
        return cut

    def _record(self, line: EventLine) -> None:
        if line.branch_id != self._branch_id:
            raise BadInput("An event must follow the line of its own branch.", field="branch_id")
        event_id = parse_id(IdKind.EVENT, line.event_id, "event_id")
        if sequence_of(event_id) != self._head + 1:
            raise BadInput(
                f"This is the id of event {sequence_of(event_id)} of a lineage, where event "
                f"{self._head + 1} is due. A line is missing, repeated or out of order.",
                field="event_id",
            )
        replay, depth = self._replay, self._max_depth
        if replay:
            depth = max(depth, DEEPEST_VALUE) + _ENGINE_NESTING
        draft = Draft(
            checked_event_type(line.event_type, "event_type"),
            checked_text(line.step_id, "step_id"),
            checked_text(line.module_name, "module_name"),
            {} if line.data is None else checked(line.data, "data", depth),
        )
        trace = Trace(
            checked_text(line.request_id, "request_id"),
            checked_text(line.correlation_id, "correlation_id"),
        )
        at = in_utc(line.timestamp, "timestamp")
        if replay:
            check_engine_data(draft)
        event = self._staging.append(line.branch_id, draft, at, trace, event_id)
        if self._sweep:
            self._sweep.apply(event)
        if replay:
            replay(event)
            self._statuses[line.branch_id] = event.progress.status
        self._head += 1
        self._imported[self._workflow_of[line.branch_id]].events += 1

    def _switch(self, line: SwitchLine) -> None:
        workflow = self._workflow_named(line.workflow_id)
        branch_id = parse_id(IdKind.BRANCH, line.branch_id, "branch_id")
        if self._workflow_of.get(branch_id) != workflow.id and branch_id not in self._deleted:
            raise BadInput(
                f"Workflow {workflow.id} has no branch {branch_id} earlier in the file.",
                field="branch_id",
            )
        workflow.switch_to(branch_id, in_utc(line.timestamp, "timestamp"))
        self._staging.keep(workflow)
        self._imported[workflow.id].branch_id = branch_id

    def _end(self, line: EndLine) -> None:
        self._leave_workflow()
        for name, found, stated in (
            ("workflows", self._counts[WorkflowLine], line.workflows),
            ("branches", self._counts[BranchLine], line.branches),
            ("events", self._counts[EventLine], line.events),
            ("switches", self._counts[SwitchLine], line.switches),
            ("definitions", self._counts[DefinitionLine], line.definitions),
            ("others", self._others, line.others),
        ):
            if stated != found:
                raise BadInput(
                    f"The closing line counts {stated}, and the file has {found}. "
                    "Lines were lost or added.",
                    field=name,
                )
        self._executed.finish(is_whole_user=self._is_whole_user)
        self._chats.finish()
        for entity_id in self._chats.entity_ids - (
            self._memory.entity_ids if self._memory else set()
        ):
            raise BadInput(f"A conversation names {entity_id}, and the file has no such entity.")
        if self._memory:
            self._memory.finish()
        self._catalog.finish(self._executed.graphs)
        self._warn_of_children()
        if self._is_whole_user:
            self._destination.notes.append(omissions.NEVER_EXPORTED)

    def _warn_of_children(self) -> None:
        graphs, caller = self._executed.graphs, self._destination.caller
        definitions = self._destination.subjects.definitions
        for child, parent in omissions.children_beyond(graphs).items():
            saved = definitions.named_or_identified(caller.user_id, child)
            if not (saved and definitions.find(caller, saved.originator_id)):
                self._destination.notes.append(omissions.no_child(child, parent))

    def _leave_workflow(self) -> None:
        if self._workflow is not None and self._first_branch is None:
            raise BadInput(f"Workflow {self._workflow.id}, above, has no branch.")
        if self._workflow is not None and self._workflow.current_branch_id in self._deleted:
            raise BadInput(f"The current branch of {self._workflow.id}, above, is deleted.")

    def _workflow_named(self, text: str) -> Workflow:
        workflow_id = parse_id(IdKind.WORKFLOW, text, "workflow_id")
        if self._workflow is None or self._workflow.id != workflow_id:
            raise BadInput("This must follow the line of its own workflow.", field="workflow_id")
        return self._workflow
