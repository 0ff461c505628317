"""The client's operations on definitions and the runs of them."""

import math
import time
import warnings
from collections.abc import AsyncGenerator, Callable, Coroutine, Sequence
from contextlib import aclosing, suppress
from typing import Any, ParamSpec, TypeVar, overload

from branchline.application.functions.declarations import workflow_of
from branchline.application.functions.exceptions import restored_exception
from branchline.application.functions.values import as_json
from branchline.client.building import Flow
from branchline.client.documents import as_variables
from branchline.client.new_events import CallEvent, NewEvent
from branchline.client.operations.base import TextSoFar
from branchline.client.operations.history import HistoryOperations
from branchline.client.operations.references import (
    BranchRef,
    DefinitionRef,
    WorkflowRef,
    as_list,
    call_events,
    id_of,
    member_of,
    new_events,
    optional_id_of,
)
from branchline.client.values import (
    Branch,
    BranchUpdate,
    Call,
    CallText,
    Definition,
    Event,
    Interaction,
    ModuleForecast,
    ModuleRun,
    Operation,
    SavedDefinition,
)
from branchline.client.waiting import Blocking
from branchline.domain.errors import BadInput, BranchlineError, NotFound, Timeout, quoted
from branchline.domain.execution.reports import OperationStatus
from branchline.domain.history.events import Status
from branchline.domain.history.execution_plan import Rerun

P = ParamSpec("P")
T = TypeVar("T")

_SECONDS_BEFORE_WARNING = 3


class ExecutionOperations(HistoryOperations):
    async def save_definition(
        self, document: Any, *, idempotency_key: str | None = None
    ) -> Definition:
        """Check and save a `Flow`, a dict, or YAML or JSON text. A name in use gets a new version.

        YAML that probably says something that was not meant gives a `UserWarning`.
        """
        document = document.document() if isinstance(document, Flow) else document
        saved = await self._mutate(
            "saveDefinition", SavedDefinition, document=document, idempotency_key=idempotency_key
        )
        for doubt in saved.warnings:
            warnings.warn(doubt, stacklevel=4 if isinstance(self._backend.waiting, Blocking) else 2)
        return Definition(saved.id, saved.name, saved.version, saved.document)

    async def definition(self, name: str, *, version: int | None = None) -> Definition:
        """One of your definitions by its name, by default the latest version.

        The workflow functions that the server or its workers have loaded are among them.
        """
        path = "definitionNamed(name: String!, version: Int)"
        if (found := await self._find(path, Definition, name=name, version=version)) is None:
            raise NotFound(f"There is no such version of definition {quoted(name)}.", field="name")
        return found

    async def archive_definition(
        self, definition: DefinitionRef, *, idempotency_key: str | None = None
    ) -> str:
        """Take it out of use, in all its versions so far, and return its id. Its runs stay."""
        fields = {"id": id_of(definition), "idempotency_key": idempotency_key}
        return await self._mutate("archiveDefinition(input: IdInput!)", str, **fields)

    async def respond(
        self,
        branch: BranchRef,
        interaction: Interaction | str,
        value: Any,
        *,
        idempotency_key: str | None = None,
    ) -> Branch:
        """Answer an open question. A wrong answer raises BadInput, and a second one Conflict."""
        return await self._mutate(
            "respond",
            Branch,
            branch_id=await self._branch_id(branch),
            interaction_id=id_of(interaction),
            value=as_json(value),
            idempotency_key=idempotency_key,
        )

    async def send(
        self, branch: BranchRef, name: str, value: Any = None, *, idempotency_key: str | None = None
    ) -> Branch:
        """Give a run a message, which is kept until it asks for one of that name."""
        return await self._mutate(
            "sendMessage",
            Branch,
            branch_id=await self._branch_id(branch),
            name=name,
            value=as_json(value),
            idempotency_key=idempotency_key,
        )

    @overload
    async def run(
        self, function: Callable[P, Coroutine[Any, Any, T]], /, *args: P.args, **kwargs: P.kwargs
    ) -> T: ...
    @overload
    async def run(self, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...
    async def run(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Start a workflow function, wait for its end, and return its result or raise its error."""
        declared = workflow_of(function, "function")
        try:
            given = declared.signature.by_name(args, kwargs)
        except TypeError as error:
            raise BadInput(f"Workflow {declared.name}: {error}.", field="input") from None
        run, started = await self.start(definition=function, input=given), time.monotonic()
        branch_id, has_warned = run.current_branch_id, False
        sleep, wake = self._backend.waiting.alarm()
        with self._backend.on_stop(branch_id, wake):
            # A jump meanwhile makes another branch the current one.
            while not (await self.workflow(run)).status.has_ended:
                waited = time.monotonic() - started
                if waited > _SECONDS_BEFORE_WARNING and not has_warned:
                    has_warned = True
                    if lack := await self._lack(branch_id):
                        warnings.warn(f"Workflow {run.id} has not begun.{lack}", stacklevel=2)
                await sleep(_seconds_to_sleep(waited))
        ended = await self.operation(run)
        if ended.status is OperationStatus.COMPLETED:
            return declared.signature.result.load(ended.result)
        raised = restored_exception(ended.error)
        raised.add_note(f"In workflow {run.id}.\n{ended.error.get('traceback', '')}".rstrip())
        raise raised

    async def rerun(
        self,
        branch: BranchRef,
        *,
        input: Any = None,
        inject: Sequence[NewEvent] = (),
        reason: str | None = None,
        name: str | None = None,
        definition: DefinitionRef | None = None,
        paused: bool = False,
        idempotency_key: str | None = None,
    ) -> Branch:
        """Run again from the start, on a new current branch. Only what has changed is called."""
        return await self._mutate(
            "rerun",
            Branch,
            branch_id=await self._branch_id(branch),
            input=as_json(input),
            inject=new_events(inject, "inject"),
            reason=reason,
            name=name,
            definition_id=optional_id_of(definition),
            paused=paused,
            idempotency_key=idempotency_key,
        )

    async def preview_rerun(
        self,
        branch: BranchRef,
        *,
        input: Any = None,
        inject: Sequence[NewEvent] = (),
        definition: DefinitionRef | None = None,
    ) -> list[ModuleForecast]:
        """What a rerun would reuse and run. Nothing is stored or called."""
        rerun = {
            "branch_id": await self._branch_id(branch),
            "input": as_json(input),
            "inject": new_events(inject, "inject"),
            "definition_id": optional_id_of(definition),
        }
        path = "previewRerun(input: RerunInput!)"
        return await self._query(path, list[ModuleForecast], input=as_variables(rerun))

    async def retry(
        self, branch: BranchRef, module_name: str, *, idempotency_key: str | None = None
    ) -> Branch:
        """Run a failed module again on the same branch, and then what it held up."""
        return await self._mutate(
            "retry",
            Branch,
            branch_id=await self._branch_id(branch),
            module_name=module_name,
            idempotency_key=idempotency_key,
        )

    async def pause(self, branch: BranchRef, *, idempotency_key: str | None = None) -> Branch:
        """Start nothing more. Calls under way finish."""
        return await self._control("pause", branch, idempotency_key)

    async def resume(
        self,
        branch: BranchRef,
        *,
        max_cost: float | None = None,
        idempotency_key: str | None = None,
    ) -> Branch:
        """Let a paused branch carry on. A sweep takes a new `max_cost`, or `math.inf` for none."""
        if max_cost is None:
            return await self._control("resume", branch, idempotency_key)
        return await self._mutate(
            "resumeSweep",
            Branch,
            branch_id=await self._branch_id(branch),
            max_cost=None if max_cost == math.inf else max_cost,
            idempotency_key=idempotency_key,
        )

    async def step(self, branch: BranchRef, *, idempotency_key: str | None = None) -> Branch:
        """On a paused branch, start the next module, or end the run if none is left."""
        return await self._control("step", branch, idempotency_key)

    async def cancel(self, branch: BranchRef, *, idempotency_key: str | None = None) -> Branch:
        """Stop a branch for good. It can still be forked."""
        return await self._control("cancel", branch, idempotency_key)

    async def modules(
        self, branch: BranchRef, *, at_sequence: int | None = None
    ) -> list[ModuleRun]:
        """How each module stands, now or after that many events."""
        path, branch_id = "branch(id: ID!).modules(atSequence: Int)", await self._branch_id(branch)
        return await self._query(path, list[ModuleRun], id=branch_id, at_sequence=at_sequence)

    async def record_calls(
        self, branch: BranchRef, *events: CallEvent, idempotency_key: str | None = None
    ) -> list[Event]:
        """Record an outside engine's calls, all or none. Returns the events that were new."""
        return await self._mutate(
            "recordCallEvents",
            list[Event],
            branch_id=await self._branch_id(branch),
            events=call_events(events),
            idempotency_key=idempotency_key,
        )

    async def calls(
        self,
        branch: BranchRef,
        *,
        module_name: str | None = None,
        parent_request_id: str | None = None,
    ) -> AsyncGenerator[Call]:
        """Every attempt at a module, oldest first."""
        path = "branch(id: ID!).calls(after: String, moduleName: String, parentRequestId: String)"
        wanted = {"module_name": module_name, "parent_request_id": parent_request_id}
        async for call in self._each(path, Call, id=await self._branch_id(branch), **wanted):
            yield call

    async def call_input(self, branch: BranchRef, sequence: int) -> Any:
        """The input of the call that started at `sequence`, even if it was too large to store."""
        path, branch_id = "branch(id: ID!).callInput(sequence: Int!)", await self._branch_id(branch)
        return await self._find(path, object, id=branch_id, sequence=sequence)

    async def operation(self, branch: BranchRef) -> Operation:
        """A run's status and progress, and its result or error."""
        return await self._query("operation(id: ID!)", Operation, id=await self._id(branch))

    async def preview_jump(
        self,
        workflow: WorkflowRef,
        module_name: str,
        *,
        step_id: str | None = None,
        inject: Sequence[NewEvent] = (),
        rerun: Rerun | str | None = None,
        definition: DefinitionRef | None = None,
        tokens: Sequence[int] | None = None,
        rounds: Sequence[int] | None = None,
    ) -> list[ModuleForecast]:
        """What a jump would keep, reuse and rerun. Nothing is stored or called."""
        jump = {
            "workflow_id": id_of(workflow),
            "module_name": module_name,
            "step_id": step_id,
            "inject": new_events(inject, "inject"),
            "rerun": member_of(Rerun, rerun, "rerun"),
            "definition_id": optional_id_of(definition),
            "tokens": as_list(tokens),
            "rounds": as_list(rounds),
        }
        path = "previewJump(input: JumpInput!)"
        return await self._query(path, list[ModuleForecast], input=as_variables(jump))

    async def wait(self, branch: BranchRef, *, timeout: float | None = None) -> Branch:  # noqa: ASYNC109
        """Return once a branch has ended, is paused or has a question. Else raise Timeout."""
        branch_id, started = await self._branch_id(branch), time.monotonic()
        (sleep, wake), has_asked = self._backend.waiting.alarm(), False
        with self._backend.on_stop(branch_id, wake):
            while (found := await self.branch(branch_id)).status is Status.PROCESSING:
                waited = time.monotonic() - started
                if timeout is not None and waited >= timeout:
                    late = f"Branch {branch_id} is still at work after {timeout:g} seconds."
                    raise Timeout(late + await self._lack(branch_id))
                # Of the branches with no definition, only a sweep's can lack anything.
                if waited > _SECONDS_BEFORE_WARNING and not (has_asked or found.definition_id):
                    has_asked = True
                    if lack := await self._lack(branch_id):
                        warnings.warn(
                            f"Sweep {found.workflow_id} is not moving.{lack}", stacklevel=2
                        )
                await sleep(_seconds_to_sleep(waited))
        return found

    async def watch(
        self, branch: BranchRef, *, after_sequence: int = 0
    ) -> AsyncGenerator[Event | CallText]:
        """A branch's events, and the text that its calls stream, until the branch has ended."""
        cursor = {"branch_id": await self._branch_id(branch), "after_sequence": after_sequence}
        path, seen = "watch(branchId: ID!, afterSequence: Int)", TextSoFar()
        async with aclosing(self._follow(path, BranchUpdate, cursor, seen)) as updates:
            async for update in updates:
                if update.event:
                    cursor["after_sequence"] = update.event.sequence
                    yield update.event
                elif chunk := update.text:
                    text, restart = seen.take(chunk.request_id, chunk.text, chunk.restart)
                    if text or restart:
                        yield CallText(chunk.request_id, chunk.module_name, text, restart)

    async def _lack(self, branch_id: str) -> str:
        """A sentence on the code that a branch waits for, if it does."""
        with suppress(BranchlineError):  # an older server cannot say
            path = "branch(id: ID!).missingHandlers"
            if missing := await self._query(path, list[str], id=branch_id):
                return f" It waits for an engine whose app has {', '.join(missing)}: not loaded."
        return ""

    async def _control(self, name: str, branch: BranchRef, key: str | None) -> Branch:
        path, branch_id = f"{name}(input: BranchInput!)", await self._branch_id(branch)
        return await self._mutate(path, Branch, branch_id=branch_id, idempotency_key=key)


def _seconds_to_sleep(waited: float) -> float:
    return min(0.002 + waited / 20, 0.5)
