"""The workflows that do memory's work, and starting each when it is needed."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from enum import StrEnum
from functools import partial

from branchline.application.access.caller import Caller, Scope
from branchline.application.execution.background import BackgroundRun
from branchline.application.execution.queries import Operation
from branchline.application.memory.context import MemoryContext
from branchline.application.memory.repository import USER_MEMORY_PREFIX
from branchline.application.memory.working_memory import WorkingMemories
from branchline.application.process.clock import new_id
from branchline.application.storage.followers import LogFollower
from branchline.application.storage.store import Change, Slice
from branchline.application.storage.transactions import Command, Decision, IdempotencyKey, hashed
from branchline.domain.conversations.conversation import Conversation
from branchline.domain.conversations.facts import CacheStatus
from branchline.domain.conversations.memory_state import (
    EpisodesRequested,
    EpisodesStored,
    SummaryRequested,
)
from branchline.domain.definitions.graph import BUILT_IN
from branchline.domain.errors import BadInput, BranchlineError, NotFound, RuleViolation
from branchline.domain.execution.reports import OperationStatus
from branchline.domain.history.workflow import Details, Purpose, WorkflowStarted
from branchline.domain.ids import IdKind
from branchline.domain.json_values import Json
from branchline.domain.memory.budget import KEPT_WHOLE, SMALLEST_WINDOW
from branchline.domain.memory.compression import next_window

MEMORY_QUEUE = "memory"
logger = logging.getLogger(__name__)

_EPISODES_A_JOB = 50
_JOBS_A_COMMIT = 100
_TURNS_BEFORE_ANOTHER_TRY = 10


class MemoryWork(StrEnum):
    """Each value is stored, as the name of a definition, its module and its handler."""

    STORE = "file"
    COMPRESS = "compress"
    ENRICH = "enrich"
    INTROSPECT = "introspect"

    @property
    def handler(self) -> str:
        return f"{BUILT_IN}{self}"


_TITLES = {
    MemoryWork.STORE: "File episodes",
    MemoryWork.COMPRESS: "Compress a conversation",
    MemoryWork.ENRICH: "Enrich an entity",
    MemoryWork.INTROSPECT: "Introspect",
}


def _memory_run(
    job: MemoryWork, owner_id: str, cause: tuple[datetime, str], **given: Json
) -> BackgroundRun:
    module = {
        "name": job.value,
        "run": job.handler,
        "input": "${{ input }}",
        # Lanes, so that one user's backlog, or a knowledge store that is down, holds up no more.
        "queue": f"{MEMORY_QUEUE}/{job}-{hashed(owner_id)[:16]}",
    }
    document = {"name": job.value, "modules": [module], "output": f"${{{{ results.{job} }}}}"}
    subject_id = given.get("conversationId")
    details = Details(_TITLES[job], input=given, purpose=Purpose.MEMORY, subject_id=subject_id)
    return BackgroundRun(owner_id, document, details, (cause[0], f"{owner_id} {job} {cause[1]}"))


class MemoryTriggers(LogFollower):
    def __init__(self, context: MemoryContext, working: WorkingMemories) -> None:
        super().__init__(context.execution.history.journal, "memory")
        self._history = context.execution.history
        self._background = context.execution.background
        self._repository = context.repository
        self._user_memories = context.user_memories
        self._working = working

    def compress(
        self, caller: Caller, conversation_id: str, key: IdempotencyKey | None = None
    ) -> Operation:
        """Compress one window of the active path now, unless one is being compressed."""
        caller.require(Scope.WRITE)

        def decide(held: ExitStack) -> Decision[str]:
            conversation = held.enter_context(self._repository.open(caller, conversation_id))
            path = conversation.path_to(conversation.tip)
            request = conversation.memory_state.request_on(path.covers)
            if request and self._is_running(conversation, request):
                running = _compression(conversation, request).id(IdKind.WORKFLOW)
                return Decision([], running, running)
            if (request := self._next_summary(conversation, request)) is None:
                message = (
                    f"There is nothing to compress yet. It takes {SMALLEST_WINDOW + KEPT_WHOLE} "
                    f"turns that have no summary, or {SMALLEST_WINDOW} summaries of one level."
                )
                raise RuleViolation(message, rule="nothing-to-compress")
            work = _compression(conversation, request)
            return self._background.decision([work], [request], work.id(IdKind.WORKFLOW))

        arguments = ("compressConversation", conversation_id)
        command = Command(caller.user_id, key, arguments, None, decide, str)
        return Operation(self._history.transactions.run(command), OperationStatus.QUEUED, 0)

    def replace_deleted(self, owner_id: str, ids: Sequence[str]) -> Iterator[None]:
        """Keep the sources of these deleted runs from staying in a backlog for ever."""
        found = self._journal.read([Slice(one, 1, 1) for one in IdKind.WORKFLOW.among(ids)])
        for run in (one for facts in found for one in facts if isinstance(one, WorkflowStarted)):
            match run.details.purpose, run.details.input:
                case Purpose.MEMORY, {"conversationId": str(chat_id), "sourceIds": list(sources)}:
                    replacing = partial(self._replacing, Caller(owner_id), chat_id, sources, run)
                    with suppress(NotFound, BadInput):  # an imported run may name anything
                        self._background.start(self._history.transactions.run_once(replacing))
                        yield

    def _replacing(
        self,
        owner: Caller,
        chat_id: str,
        sources: list[Json],
        run: WorkflowStarted,
        held: ExitStack,
    ) -> Decision[list[BackgroundRun]]:
        """An episode that is missing is stored. A model that failed on one is not paid again."""
        chat = held.enter_context(self._repository.open(owner, chat_id))
        state, now = chat.memory_state, self._history.clock()
        left = [one for one in sources if isinstance(one, str) and one in state.backlog]
        given_up: dict[str, list[str]] = {one: [] for one in left if one in state.unread}
        missing = [one for one in left if one not in given_up and one not in state.unrequested]
        cause = (run.timestamp, run.originator_id)
        again = _memory_run(
            MemoryWork.STORE, owner.user_id, cause, conversationId=chat.id, sourceIds=missing
        )
        stored = EpisodesStored(chat.id, chat.version + 1, now, given_up, [])
        # With the same definition, since a copy's dry run could not save another.
        origins = self._history.repository.origins_among([run.branch_id]) if missing else []
        runs = [again._replace(definition_id=one.plan.definition_id) for one in origins if one.plan]
        return Decision([stored] if given_up else [], runs, None)

    def _act(self, changes: Sequence[Change], reached: int) -> bool:
        streams = [change.stream for change in changes]
        acted = False
        for stream in dict.fromkeys([*streams, *self._history.repository.containers_of(streams)]):
            try:
                if stream.startswith(IdKind.CONVERSATION):
                    # A request is itself a change, so the next step comes back for what is left.
                    jobs = _JOBS_A_COMMIT if self._repository.activity.wait_for_lull() else 1
                    acted |= self._request_episodes(stream, jobs)
                    acted |= self._request_summary(stream)
                elif stream.startswith(USER_MEMORY_PREFIX):
                    self._request_due_work(stream)
            except NotFound:
                continue  # it has been deleted
            except Exception as error:
                if isinstance(error, BranchlineError) and error.retryable:
                    raise
                logger.exception("memory's work for %s was not started", stream)
        return acted

    def _request_episodes(self, conversation_id: str, jobs: int) -> bool:
        def decide(held: ExitStack) -> Decision[bool]:
            conversation = held.enter_context(self._repository.open(None, conversation_id))
            if not (ready := self._written(conversation)):
                return Decision([], False, None)
            owner_id, now = conversation.started.owner_id, self._history.clock()
            with self._user_memories.open(owner_id) as memory:
                # A model's malformed reply must fail only its own episode.
                size = 1 if memory.preferences.tool_id else _EPISODES_A_JOB
            ready = ready[: size * jobs]
            runs = [
                _memory_run(
                    MemoryWork.STORE,
                    owner_id,
                    (now, ids[0]),
                    conversationId=conversation.id,
                    sourceIds=ids,
                )
                for start in range(0, len(ready), size)
                for ids in [ready[start : start + size]]
            ]
            fact = EpisodesRequested(conversation.id, conversation.version + 1, now, ready)
            return self._background.decision(runs, [fact], True)

        return self._history.transactions.run_once(decide)

    def _written(self, conversation: Conversation) -> list[str]:
        """The sources that have a text, and for whose episodes no work has been started."""
        state = conversation.memory_state
        unsure = [
            conversation.alternatives[one] for one in state.unrequested if one not in state.backlog
        ]
        texts = self._repository.texts.of(conversation.id, unsure)
        unwritten = {one.id for one, text in zip(unsure, texts, strict=True) if text.unwritten}
        return [one for one in state.unrequested if one not in unwritten]

    def _request_summary(self, conversation_id: str) -> bool:
        def decide(held: ExitStack) -> Decision[bool]:
            conversation = held.enter_context(self._repository.open(None, conversation_id))
            path = conversation.path_to(conversation.tip)
            request = conversation.memory_state.request_on(path.covers)
            # One that failed is not tried again at once: each try may cost money.
            waits = request is not None and (
                len(path) < request.path_length + _TURNS_BEFORE_ANOTHER_TRY
                or self._is_running(conversation, request)
            )
            if waits or len(path) < SMALLEST_WINDOW + KEPT_WHOLE:
                return Decision([], False, None)
            memory = self._working.assemble(conversation, conversation.tip, conversation.process_id)
            if not (memory.is_crowded and (request := self._next_summary(conversation, request))):
                return Decision([], False, None)
            return self._background.decision([_compression(conversation, request)], [request], True)

        return self._history.transactions.run_once(decide)

    def _next_summary(
        self, conversation: Conversation, failed: SummaryRequested | None
    ) -> SummaryRequested | None:
        path = conversation.path_to(conversation.tip)
        with self._user_memories.open(conversation.started.owner_id) as memory:
            size = memory.preferences.compression_window
        budget = self._working.budget_of(conversation.process_id)
        if not (window := next_window(path, conversation.summaries_of(path), budget, size)):
            return None
        turns = [
            conversation.alternatives[one] for one in window[1] if one in conversation.alternatives
        ]
        texts = self._repository.texts.of(conversation.id, turns)
        if any(text.unwritten is CacheStatus.GENERATING for text in texts):
            return None
        now = self._history.clock()
        return SummaryRequested(
            conversation.id,
            conversation.version + 1,
            now,
            new_id(IdKind.SUMMARY, now),
            *window,
            len(path),
            failed.id if failed else None,
        )

    def _is_running(self, conversation: Conversation, request: SummaryRequested) -> bool:
        branch_id = _compression(conversation, request).id(IdKind.BRANCH)
        [branch] = self._history.repository.branches([branch_id])  # or it has expired
        return branch is not None and not branch.progress.status.has_ended

    def _request_due_work(self, stream: str) -> None:
        """Enrichments and introspection. Their ids follow from when they fell due."""
        with self._user_memories.cache.open(stream) as log:
            if log is None:
                return
            memory = log.memory()
            runs = [
                _memory_run(
                    MemoryWork.ENRICH,
                    memory.owner_id,
                    (at, f"{one} {reached}"),
                    entityId=one,
                    density=reached,
                )
                for one, (at, reached) in memory.enrichments_due.items()
            ]
            if memory.introspection_due and memory.preferences.tool_id:
                at, reached = memory.introspection_due
                summaries = [
                    [one.conversation_id, one.summary_id] for one in memory.last_compressions
                ]
                given = {"compressions": reached, "summaries": summaries}
                runs.append(
                    _memory_run(MemoryWork.INTROSPECT, memory.owner_id, (at, str(reached)), **given)
                )
        self._background.start(runs)


def _compression(conversation: Conversation, request: SummaryRequested) -> BackgroundRun:
    return _memory_run(
        MemoryWork.COMPRESS,
        conversation.started.owner_id,
        (request.timestamp, request.id),
        conversationId=conversation.id,
        summaryId=request.id,
    )
