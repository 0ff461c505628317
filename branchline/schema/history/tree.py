"""Workflows and their branches."""

from datetime import datetime
from typing import Annotated, Self

import strawberry
from strawberry import ID, argument, field
from strawberry.scalars import JSON

from branchline.application.access.caller import Scope
from branchline.application.deletion.keeping import is_kept
from branchline.application.history.event_index import EventFilter
from branchline.application.history.queries import updated_at
from branchline.application.history.repository import NamedBranch
from branchline.application.search.finding import Finding
from branchline.domain.calls import edit_points
from branchline.domain.deletion import KEEP_PREFIX, WasDeleted
from branchline.domain.history import branch, events, workflow
from branchline.domain.history.names import NAMING_PREFIX, Heading, heading, name_in
from branchline.domain.history.scores import SCORES_PREFIX, scores_in
from branchline.schema.connections import After, Connection, First
from branchline.schema.context import Info
from branchline.schema.execution.definitions import Definition
from branchline.schema.execution.edit_points import EditPoint, Holder
from branchline.schema.execution.runs import Call, Cost, ModelTokens, ModuleRun
from branchline.schema.execution.timeline import Timeline
from branchline.schema.execution.transcripts import Transcript, TranscriptHeading
from branchline.schema.fields import optional_id, resolver
from branchline.schema.history.enums import EventType, Purpose, Status
from branchline.schema.history.events import Event, LineageSegment, Position
from branchline.schema.history.matches import TextMatch
from branchline.schema.history.scores import Score

AtSequence = Annotated[
    int | None, argument(description="Answer as of this many events. By default, all of them.")
]


@strawberry.type(description="One run: a tree of branches, of which one is current.")
class Workflow:
    aggregate: strawberry.Private[workflow.Workflow]
    id: ID = field(description="`wf_` and a UUIDv7.")
    key: str | None = field(description="Its owner's own id for it.")
    owner_id: ID = field(description="The user who started it.")
    purpose: Purpose | None = field(description="Why Branchline started it, if no user did.")
    subject_id: ID | None = field(description="The tool, webhook or conversation that it is for.")
    project_path: str | None = field(description="A note. The server never opens it.")
    workflow_path: str | None = field(description="A note. The server never opens it.")
    ai_config_path: str | None = field(description="A note. The server never opens it.")
    input: JSON | None = field(description="What it was started with.")
    metadata: JSON | None = field(description="Anything its owner attached.")
    current_branch_id: ID = field(description="The id of `currentBranch`.")
    created_at: datetime = field(description="When it was started.")
    finding: strawberry.Private[Finding | None] = None

    @classmethod
    def of(cls, aggregate: workflow.Workflow, finding: Finding | None = None) -> Self:
        details = aggregate.details
        return cls(
            aggregate=aggregate,
            finding=finding,
            id=ID(aggregate.id),
            key=details.key,
            owner_id=ID(aggregate.owner_id),
            purpose=Purpose(details.purpose) if details.purpose else None,
            subject_id=optional_id(details.subject_id),
            project_path=details.project_path,
            workflow_path=details.workflow_path,
            ai_config_path=details.ai_config_path,
            input=details.input,
            metadata=details.metadata,
            current_branch_id=ID(aggregate.current_branch_id),
            created_at=aggregate.created_on,
        )

    @resolver("Its name for people.")
    async def title(self, info: Info) -> str | None:
        return (await heading_of(info, self.aggregate)).title

    @resolver("What its owner has labelled it with, in alphabetical order.")
    async def labels(self, info: Info) -> list[str]:
        return [*(await heading_of(info, self.aggregate)).labels]

    @resolver("Whether every user can read it.")
    async def shared(self, info: Info) -> bool:
        return bool(await info.context.shares.load(self.id))

    @resolver("Whether it is marked never to expire.")
    async def kept(self, info: Info) -> bool:
        return is_kept(await info.context.lasts.load(KEEP_PREFIX + self.id))

    @resolver("The branch that a jump starts from.")
    async def current_branch(self, info: Info) -> "Branch":
        return Branch.named(await _current_branch(info, self.aggregate))

    @resolver("The status of the current branch.")
    async def status(self, info: Info) -> Status:
        return Status((await _current_branch(info, self.aggregate)).branch.progress.status)

    @resolver("When the current branch last grew, or became current.")
    async def updated_at(self, info: Info) -> datetime:
        return updated_at(self.aggregate, (await _current_branch(info, self.aggregate)).branch)

    @resolver("What all its branches have spent and saved, added up.")
    async def cost(self, info: Info) -> Cost:
        info.context.caller.require(Scope.READ)
        found = await info.context.workflow_costs.load(self.id)
        assert found
        return Cost.of(found.cost)

    @resolver("The duration of the current branch.")
    async def duration_ms(self, info: Info) -> float:
        return (await _current_branch(info, self.aggregate)).branch.duration_ms

    @resolver("Where `workflows(text:)` found it, best first. Empty anywhere else.")
    async def matches(
        self,
        info: Info,
        first: Annotated[int | None, argument(description="3 by default, at most 20.")] = None,
    ) -> list[TextMatch]:
        if self.finding is None:
            return []
        found = await info.context.read(self.finding.matches, self.aggregate, first)
        return [TextMatch.of(one) for one in found]

    @resolver("Every branch, oldest first.")
    async def branches(
        self, info: Info, first: First = None, after: After = None
    ) -> Connection["Branch"]:
        lists = info.context.history.lists
        page = await info.context.read(lists.branches, self.aggregate, first, after)
        return Connection.of(page, Branch.of)


@strawberry.type(description="A pointer to an event of its parent, followed by its own events.")
class Branch:
    aggregate: strawberry.Private[branch.Branch]
    id: ID = field(description="`br_` and a UUIDv7.")
    workflow_id: ID = field(description="The id of `workflow`.")
    parent_branch_id: ID | None = field(description="Where `parentEventId` was recorded.")
    parent_event_id: ID | None = field(description="The last event it inherits. Null on a root.")
    fork_sequence: int = field(description="How many events it inherits.")
    reason: str | None = field(description="Why it was made.")
    metadata: JSON | None = field(description="Anything attached when it was made.")
    is_trial: bool = field(description="Whether a sweep or a bisect made it. It makes no effect.")
    status: Status = field(description="Where the run stands on this branch.")
    head_sequence: int = field(description="The number of events in its lineage.")
    definition_id: ID | None = field(description="The id of `definition`.")
    created_at: datetime = field(description="When it was made.")
    duration_ms: float = field(description="From `createdAt` to its last event, waits included.")
    with_name: strawberry.Private[NamedBranch | None] = None

    @classmethod
    def named(cls, found: NamedBranch) -> Self:
        """For one whose name was read with it."""
        made = cls.of(found.branch)
        made.with_name = found
        return made

    @classmethod
    def of(cls, aggregate: branch.Branch) -> Self:
        origin = aggregate.origin
        return cls(
            aggregate=aggregate,
            id=ID(aggregate.id),
            workflow_id=ID(origin.workflow_id),
            parent_branch_id=optional_id(origin.cut.branch_id),
            parent_event_id=optional_id(origin.cut.event_id),
            fork_sequence=origin.cut.base,
            reason=origin.reason,
            metadata=origin.metadata,
            is_trial=origin.trial is not None,
            status=Status(aggregate.progress.status),
            head_sequence=aggregate.head,
            definition_id=ID(origin.plan.definition_id) if origin.plan else None,
            duration_ms=aggregate.duration_ms,
            created_at=aggregate.created_on,
        )

    @resolver("What its owner calls it. No other branch of its workflow has the same.")
    async def name(self, info: Info) -> str | None:
        if self.with_name:
            return self.with_name.name
        return name_in(await info.context.lasts.load(NAMING_PREFIX + self.id))

    @resolver("The scores that it has been given by hand, in alphabetical order.")
    async def scores(self, info: Info) -> list[Score]:
        return [*map(Score.of, scores_in(await info.context.lasts.load(SCORES_PREFIX + self.id)))]

    @resolver("The workflow it belongs to.")
    async def workflow(self, info: Info) -> Workflow:
        return await workflow_of(info, self.workflow_id)

    @resolver("The model tokens of its calls, and of its children's.")
    async def model_tokens(self, info: Info) -> ModelTokens:
        tokens = await info.context.read(info.context.execution.model_tokens.of, self.aggregate)
        return ModelTokens(**tokens._asdict())

    @resolver("What those tokens cost.")
    async def cost(self, info: Info) -> Cost:
        return Cost.of(await info.context.read(info.context.execution.costs.of, self.aggregate))

    @resolver(
        "What it waits for because no engine has loaded it: handlers, or `workflow:` and the name "
        "of its function."
    )
    async def missing_handlers(self, info: Info) -> list[str]:
        missing = info.context.execution.queries.missing_handlers
        return await info.context.read(missing, self.aggregate)

    @resolver("What it runs on: the workflow's input, unless a fork or a rerun gave another.")
    async def input(self, info: Info) -> JSON | None:
        given: JSON | None = await info.context.read(
            info.context.execution.queries.branch_input, self.aggregate
        )
        return given

    @resolver("The branches whose events it sees, from the root to itself.")
    async def lineage(self, info: Info) -> list[LineageSegment]:
        segments = await info.context.read(info.context.history.queries.lineage, self.aggregate)
        return [LineageSegment.of(segment) for segment in segments]

    @resolver("The events of its lineage, inherited ones too, oldest first.")
    async def events(
        self,
        info: Info,
        first: Annotated[
            int | None,
            argument(
                description="The page's size: 100 by default, at most 1000. "
                "A page of large events may hold fewer."
            ),
        ] = None,
        after: After = None,
        last: Annotated[
            int | None, argument(description="Instead of `first`: take this many from the end.")
        ] = None,
        before: Annotated[str | None, argument(description="End before this cursor.")] = None,
        types: Annotated[list[EventType] | None, argument(description="Only these types.")] = None,
        module_name: Annotated[str | None, argument(description="Only this module's.")] = None,
        after_sequence: Annotated[
            int | None, argument(description="Start after this sequence, with no cursor at hand.")
        ] = None,
    ) -> Connection[Event]:
        kinds = None if types is None else {events.EventType(kind.name) for kind in types}
        page = await info.context.read(
            info.context.history.events.page,
            self.aggregate,
            EventFilter(kinds, module_name),
            first=first,
            after=after,
            last=last,
            before=before,
            after_sequence=after_sequence,
        )
        return Connection.of(page, Event.of)

    @resolver("The object that its lineage's state writes add up to.")
    async def state(
        self,
        info: Info,
        at_sequence: AtSequence = None,
        keys: Annotated[list[str] | None, argument(description="Only these keys.")] = None,
    ) -> JSON:
        queries = info.context.history.queries
        return JSON(await info.context.read(queries.state, self.aggregate, at_sequence, keys))

    @resolver("By module name, its last output. From `recordEvents`, that is the event's `data`.")
    async def outputs(self, info: Info, at_sequence: AtSequence = None) -> JSON:
        queries = info.context.execution.queries
        return JSON(await info.context.read(queries.outputs, self.aggregate, at_sequence))

    @resolver("The last completed module, and the open questions.")
    async def position(self, info: Info) -> Position:
        queries = info.context.history.queries
        return Position.of(await info.context.read(queries.position, self.aggregate))

    @resolver("The last event that set, extended or removed a key, if any.")
    async def blame(
        self,
        info: Info,
        key: Annotated[str, argument(description="A top-level key of the state.")],
        at_sequence: AtSequence = None,
    ) -> Event | None:
        queries = info.context.history.queries
        event = await info.context.read(queries.blame, self.aggregate, key, at_sequence)
        return None if event is None else Event.of(event)

    @resolver("The version that it runs. Null on a recorded workflow, or once it is erased.")
    async def definition(self, info: Info) -> Definition | None:
        if self.definition_id is None:
            return None
        load = info.context.execution.definitions.unerased
        try:
            return Definition.of(await info.context.read(load, self.definition_id))
        except WasDeleted:
            return None

    @resolver("How each module stands: those of the definition, then those that only have events.")
    async def modules(
        self,
        info: Info,
        at_sequence: AtSequence = None,
        name: Annotated[str | None, argument(description="Only the module of this name.")] = None,
    ) -> list[ModuleRun]:
        modules = info.context.execution.queries.modules
        reports = await info.context.read(modules, self.aggregate, at_sequence)
        return [ModuleRun.of(report) for report in reports if name in (None, report.name)]

    @resolver("The call graph: every attempt at a module in its lineage, oldest first.")
    async def calls(
        self,
        info: Info,
        first: Annotated[
            int | None,
            argument(
                description="The page's size: 100 by default, at most 1000. "
                "A page of large calls may hold fewer."
            ),
        ] = None,
        after: After = None,
        module_name: Annotated[str | None, argument(description="Only this module's.")] = None,
        parent_request_id: Annotated[
            str | None, argument(description="Only those that this call made.")
        ] = None,
    ) -> Connection[Call]:
        page = await info.context.read(
            info.context.execution.calls.page,
            self.aggregate,
            module_name=module_name,
            parent_request_id=parent_request_id,
            first=first,
            after=after,
        )
        return Connection.of(page, Call.of)

    @resolver("Its calls as people read them: one row for each, with its values in brief.")
    async def timeline(self, info: Info, at_sequence: AtSequence = None) -> Timeline:
        timelines = info.context.execution.timelines
        return Timeline.of(await info.context.read(timelines.of, self.aggregate, at_sequence))

    @resolver("The call that an event starts, ends or reports on, if any.")
    async def call_at(
        self, info: Info, sequence: Annotated[int, argument(description="The event's sequence.")]
    ) -> Call | None:
        call = await info.context.read(info.context.execution.calls.at, self.aggregate, sequence)
        return None if call is None else Call.of(call)

    @resolver(
        "Where a value came from, likeliest first, so that an edit can go there. "
        "It is empty for what the code itself wrote."
    )
    async def edit_points(
        self,
        info: Info,
        sequence: Annotated[int, argument(description="The event at which the value is seen.")],
        holder: Annotated[Holder, argument(description="What holds it there.")],
        pointer: Annotated[str, argument(description="Its JSON pointer within that.")] = "",
    ) -> list[EditPoint]:
        find = info.context.execution.edit_points(self.aggregate).find
        found = await info.context.read(find, sequence, edit_points.Holder(holder.name), pointer)
        return [EditPoint.of(point) for point in found]

    @resolver("Whether it seems to have messages. This is cheap however long the run is.")
    async def has_transcript(self, info: Info) -> bool:
        return await info.context.read(info.context.execution.transcripts.has_any, self.aggregate)

    @resolver("A conversation as one call saw and extended it. Null if there are no messages.")
    async def transcript(
        self,
        info: Info,
        at_sequence: AtSequence = None,
        call: Annotated[
            int | None,
            argument(description="An event of the call. By default, the latest with messages."),
        ] = None,
        offset: Annotated[
            int | None, argument(description="Skip this many messages. By default, give the last.")
        ] = None,
        first: Annotated[
            int | None, argument(description="How many messages: 100 by default, at most 200.")
        ] = None,
    ) -> Transcript | None:
        context = info.context
        read = context.execution.transcripts.window
        found = await context.read(
            read, context.caller, self.aggregate, at_sequence, call, offset, first
        )
        return None if found is None else Transcript.of(found)

    @resolver("Its conversations, such as those of sub-agents or arms, oldest first.")
    async def transcripts(
        self,
        info: Info,
        at_sequence: AtSequence = None,
        last: Annotated[
            int | None, argument(description="The latest this many: 100 by default, at most 1000.")
        ] = None,
    ) -> list[TranscriptHeading]:
        context = info.context
        read = context.execution.transcripts.headings
        found = await context.read(read, context.caller, self.aggregate, at_sequence, last)
        return [TranscriptHeading.of(one) for one in found]

    @resolver("What a call was given. Large inputs are not in its event, and are worked out again.")
    async def call_input(
        self,
        info: Info,
        sequence: Annotated[int, argument(description="That of the call's MODULE_STARTED.")],
    ) -> JSON | None:
        input_of = info.context.execution.queries.input_of
        given: JSON | None = await info.context.read(input_of, self.aggregate, sequence)
        return given


async def workflow_of(info: Info, workflow_id: str) -> Workflow:
    found = await info.context.workflows.load(workflow_id)
    if found is None:
        raise WasDeleted(workflow_id)
    return Workflow.of(found)


async def heading_of(info: Info, of: workflow.Workflow) -> Heading:
    return heading(of.details.title, await info.context.lasts.load(NAMING_PREFIX + of.id))


async def _current_branch(info: Info, of: workflow.Workflow) -> NamedBranch:
    """If that has been deleted since the workflow was read, the one that took its place."""
    while (found := await info.context.branches.load(of.current_branch_id)) is None:
        gone, of = of.current_branch_id, (await workflow_of(info, of.id)).aggregate
        if of.current_branch_id == gone:
            raise WasDeleted(gone)
    return found
